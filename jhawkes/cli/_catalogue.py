"""What the commands do to a catalogue after reading it: its threshold, and its rounded places."""

import dataclasses

import jax
import numpy as np

import jhawkes as jh
from jhawkes.io.reading._times import number_or_text


def complete_part(
    events: jh.Events, text: str | None, after_shocks: float | None, notes: list[str]
) -> jh.Events:
    """`text` is thresholds with the times of change between them. A threshold may be `auto`."""
    if events._data.marks is None:
        raise events._lacking("marks")
    parts = [part.strip() for part in (text or str(events._data.on_host("marks").min())).split(",")]
    levels, changes = parts[::2], [number_or_text(part) for part in parts[1::2]]
    found = None
    if len(parts) % 2 and "auto" in levels:
        found = jh.estimate_completeness(events, changes=changes).completeness.thresholds
    try:
        thresholds = [
            found[at] if found and x == "auto" else float(x) for at, x in enumerate(levels)
        ]
        rule = jh.Completeness(thresholds, changes)
    except ValueError:
        raise jh.InputError(
            f"--completeness: got {text!r}. Write a magnitude or auto, or several with the times "
            "of change between them, as in 5.0,1965-01-01,4.5."
        ) from None
    complete = events.complete_above(dataclasses.replace(rule, after_shocks=after_shocks))
    since = "".join(f", from {t} on {x:g}" for t, x in zip(changes, thresholds[1:], strict=True))
    shocks = f", and higher after shocks of {after_shocks:g} or more" if after_shocks else ""
    kept, every = (int(np.sum(own._data.size)) for own in (complete, events))
    notes.append(
        f"The threshold of completeness is {thresholds[0]:g}{since}{shocks}. It keeps {kept:,} of "
        f"{every:,} events."
    )
    return complete


def jittered(events: jh.Events, step: float, seed: int, notes: list[str]) -> jh.Events:
    notes.append(f"Each coordinate is moved at random by up to {step / 2:g}.")
    return events.jitter_locations(jax.random.fold_in(jax.random.key(seed), 1), step)
