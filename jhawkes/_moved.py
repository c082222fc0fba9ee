"""Pickles name each class and function by its module, so the modules keep their former names."""

import importlib
import sys

_MOVED = {
    "_clock": "events._clock",
    "_counts": "events._counts",
    "_errors": "_util._errors",
    "_padded": "events._padded",
    "estimation._families": "estimation.starts._families",
    "estimation._maximise": "estimation._optimise",
    "estimation._nuts": "estimation.bayes._nuts",
    "estimation._posterior": "estimation.bayes._posterior",
    "io._load": "io.saving._load",
    "io._read": "io.reading._read",
    "io._read_counts": "io.reading._read_counts",
    "io._save": "io.saving._save",
    "models._contagion": "models.processes._contagion",
    "models._exponential": "models.kernels._exponential",
    "models._function": "models.baselines._function",
    "models._hawkes": "models.processes._hawkes",
    "models._jumps": "models.marks._jumps",
    "models._kernel": "models.kernels._base",
    "models._marks": "models.marks._magnitudes",
    "models._nonlinear": "models.processes._nonlinear",
    "models._piecewise": "models.kernels._piecewise",
    "models._poisson": "models.processes._poisson",
    "models._power_law": "models.kernels._power_law",
    "models._process": "models.processes._base",
    "models._sum_exponential": "models.kernels._sum_exponential",
    "models._varying": "models.baselines._varying",
}

for _former, _present in _MOVED.items():
    sys.modules[f"jhawkes.{_former}"] = importlib.import_module(f"jhawkes.{_present}")
