"""How often each test rejects a true model at the 5% level, with known and with fitted parameters.

python experiments/calibration.py            (about 2 minutes on two cores)
python experiments/calibration.py --quick
"""

import argparse

import jax
import numpy as np
import pandas as pd

import jhawkes as jh

MODEL = jh.Hawkes(1.0, jh.Exponential(jump=1.0, decay=2.0))
END = 500.0  # about 1,000 simulated events


def rejected(pvalues: list[float] | np.ndarray) -> float:
    return np.nan if np.isnan(pvalues).all() else 100 * np.mean(np.less_equal(pvalues, 0.05))


def rejection_rates(paths: int, data_sets: int, draws: int) -> pd.DataFrame:
    known_key, data_key, draw_key = jax.random.split(jax.random.key(0), 3)
    known = jh.residual_tests(MODEL, jh.simulate(known_key, MODEL, end=END, paths=paths))

    fits = jh.fit_each(jh.simulate(data_key, MODEL, end=END, paths=data_sets))
    as_if_known = jax.vmap(jh.residual_tests)(fits.model, fits.events)
    keys = jax.random.split(draw_key, data_sets)
    calibrated = [jh.goodness_of_fit(key, fits[i], draws) for i, key in enumerate(keys)]
    print(f"{sum(tests.failed for tests in calibrated)} of {data_sets * draws:,} refits failed.")

    return pd.DataFrame(
        {
            f"known ({paths:,})": {name: rejected(known[name].pvalue) for name in known},
            "fitted, taken as known": {name: rejected(as_if_known[name].pvalue) for name in known},
            f"goodness_of_fit ({data_sets:,})": {
                name: rejected([tests[name].pvalue for tests in calibrated]) for name in known
            },
        }
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    sizes = (2000, 100, 59) if parser.parse_args().quick else (10_000, 1000, 199)
    print(rejection_rates(*sizes).round(1).to_string(na_rep="n/a"))
