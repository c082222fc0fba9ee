"""Hawkes processes in JAX: simulate, fit and check events that trigger more events.

Importing jhawkes turns on JAX's 64-bit mode, unless `JAX_ENABLE_X64` is set.
"""

from jhawkes import _precision as _precision
from jhawkes import theory
from jhawkes._errors import ConvergenceWarning, InputError, TiesWarning
from jhawkes.diagnostics._decluster import Declustering, decluster
from jhawkes.diagnostics._held_out import HeldOutScore, held_out_score
from jhawkes.estimation._families import initial_model
from jhawkes.estimation._fit import fit, fit_each
from jhawkes.estimation._result import Fit
from jhawkes.events import Events
from jhawkes.io._read import read_events
from jhawkes.likelihood._evaluate import compensator, intensity, log_likelihood, residuals
from jhawkes.models._contagion import DynamicContagion
from jhawkes.models._exponential import Exponential
from jhawkes.models._function import BaselineFunction
from jhawkes.models._hawkes import Hawkes
from jhawkes.models._jumps import ExponentialJumps, GammaJumps
from jhawkes.models._kernel import Kernel
from jhawkes.models._marks import Magnitudes
from jhawkes.models._nonlinear import NonlinearHawkes
from jhawkes.models._parameters import parameter
from jhawkes.models._piecewise import PiecewiseConstant, PiecewiseLinear
from jhawkes.models._poisson import Poisson
from jhawkes.models._power_law import PowerLaw
from jhawkes.models._process import Process
from jhawkes.models._sum_exponential import SumExponential
from jhawkes.models._varying import FourierBaseline, PiecewiseBaseline
from jhawkes.simulation._forecast import Forecast, forecast
from jhawkes.simulation._simulate import Thinning, simulate, simulate_thinning, simulate_trees
from jhawkes.simulation._trees import FamilyTrees

__version__ = "0.1.0"

__all__ = [
    "BaselineFunction",
    "ConvergenceWarning",
    "Declustering",
    "DynamicContagion",
    "Events",
    "Exponential",
    "ExponentialJumps",
    "FamilyTrees",
    "Fit",
    "Forecast",
    "FourierBaseline",
    "GammaJumps",
    "Hawkes",
    "HeldOutScore",
    "InputError",
    "Kernel",
    "Magnitudes",
    "NonlinearHawkes",
    "PiecewiseBaseline",
    "PiecewiseConstant",
    "PiecewiseLinear",
    "Poisson",
    "PowerLaw",
    "Process",
    "SumExponential",
    "Thinning",
    "TiesWarning",
    "compensator",
    "decluster",
    "fit",
    "fit_each",
    "forecast",
    "held_out_score",
    "initial_model",
    "intensity",
    "log_likelihood",
    "parameter",
    "read_events",
    "residuals",
    "simulate",
    "simulate_thinning",
    "simulate_trees",
    "theory",
]
