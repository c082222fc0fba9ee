"""`read_events` on a million clean, simulated rows, beside `pandas.read_csv` of the same file."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import sampler
from timing import timed, verdict

import jhawkes as jh

TURNS, TARGET, TARGET_OF_SEQUENCES = 7, 1, 2  # seconds


def tables() -> dict[str, pd.DataFrame]:
    times, marks = sampler.path(5e5)
    sides = np.random.default_rng(0).choice(["buy", "sell"], len(times))
    dates = np.datetime64("2024-01-01") + (1e6 * times).astype("m8[us]")
    return {
        "numbers": pd.DataFrame({"time": times}),
        "numbers, labels and marks": pd.DataFrame(
            {"time": times, "type": sides, "mark": marks.round(2)}
        ),
        "Unix microseconds": pd.DataFrame({"time": dates.astype(np.int64)}),
        "Unix seconds with decimals": pd.DataFrame({"time": dates.astype(np.int64) / 1e6}),
        "ISO dates": pd.DataFrame({"time": np.datetime_as_string(dates)}),
        "ISO dates in UTC, and labels": pd.DataFrame(
            {"time": np.datetime_as_string(dates, timezone="UTC"), "type": sides}
        ),
    }


def run_all() -> None:
    print("\nThe reader: a million rows")
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables().items():
            table.to_csv(file := Path(folder, "events.csv"), index=False)
            dates = {"parse_dates": ["time"]} if "dates" in name else {}
            turns = [
                (timed(jh.read_events, file)[0], timed(pd.read_csv, file, **dates)[0])
                for _ in range(TURNS)
            ]
            ours, theirs = map(statistics.median, zip(*turns, strict=True))
            print(
                f"{name:30}{1e3 * ours:6.0f} ms, pandas {1e3 * theirs:4.0f} ms, "
                f"{verdict(TARGET, ours <= TARGET)}",
                flush=True,
            )
        random = np.random.default_rng(0)
        times = np.sort(random.uniform(0, 100, (20_000, 50))).ravel()
        table = pd.DataFrame({"sequence_id": np.arange(len(times)) // 50, "time": times})
        table.to_csv(file, index=False)
        ours = statistics.median(timed(jh.read_events, file)[0] for _ in range(TURNS))
        met = verdict(TARGET_OF_SEQUENCES, ours <= TARGET_OF_SEQUENCES)
        print(f"{'20,000 sequences':30}{1e3 * ours:6.0f} ms; {met}")


if __name__ == "__main__":
    run_all()
