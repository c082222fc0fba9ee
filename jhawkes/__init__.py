"""Hawkes processes in JAX: simulate, fit and check events that trigger more events.

Importing jhawkes turns on JAX's 64-bit mode, unless `JAX_ENABLE_X64` is set.
"""

from jhawkes import _precision as _precision
from jhawkes._errors import ConvergenceWarning, InputError, TiesWarning
from jhawkes.estimation._families import initial_model
from jhawkes.estimation._fit import fit, fit_each
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.io._read import read_events
from jhawkes.likelihood._evaluate import compensator, intensity, log_likelihood, residuals
from jhawkes.models._exponential import Exponential
from jhawkes.models._hawkes import Hawkes
from jhawkes.models._kernel import Kernel
from jhawkes.models._poisson import Poisson
from jhawkes.models._process import Process
from jhawkes.simulation._simulate import simulate

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "Events",
    "Exponential",
    "Fit",
    "Hawkes",
    "InputError",
    "Kernel",
    "Poisson",
    "Process",
    "TiesWarning",
    "compensator",
    "fit",
    "fit_each",
    "initial_model",
    "intensity",
    "log_likelihood",
    "read_events",
    "residuals",
    "simulate",
]
