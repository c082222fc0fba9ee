"""Hawkes processes in JAX: simulate, fit and check events that trigger more events.

Importing jhawkes turns on JAX's 64-bit mode, unless `JAX_ENABLE_X64` is set.
"""

import importlib
import typing

from jhawkes._backend import _precision as _precision

# isort: split
from jhawkes import finance, studies, theory
from jhawkes._util._errors import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    TiesWarning,
    TruncationWarning,
)
from jhawkes.diagnostics._backtest import Backtest, backtest
from jhawkes.diagnostics._bootstrap import Bootstrap, bootstrap
from jhawkes.diagnostics._comparison import compare
from jhawkes.diagnostics._decluster import Declustering, decluster
from jhawkes.diagnostics._goodness import goodness_of_fit
from jhawkes.diagnostics._held_out import HeldOutScore, held_out_score
from jhawkes.diagnostics._hidden import expected_shocks, state_probabilities
from jhawkes.diagnostics._likelihood_ratio import LikelihoodRatio, likelihood_ratio_test
from jhawkes.diagnostics._residual_tests import residual_tests
from jhawkes.diagnostics._results import FitTests
from jhawkes.diagnostics._spatial_residuals import SpatialResiduals, spatial_residuals
from jhawkes.estimation._fit import fit, fit_each
from jhawkes.estimation._forecast import forecast
from jhawkes.estimation._magnitudes import CompletenessEstimate, estimate_completeness
from jhawkes.estimation._penalties import L1, L2, ElasticNet, Nuclear
from jhawkes.estimation._ranking import Comparison
from jhawkes.estimation._result import Fit
from jhawkes.estimation._windowed import reproduction_number
from jhawkes.estimation.bayes._nuts import posterior
from jhawkes.estimation.bayes._posterior import Posterior
from jhawkes.estimation.starts._families import initial_model
from jhawkes.events import Events
from jhawkes.events._cells import CellMap
from jhawkes.events._completeness import Completeness
from jhawkes.events._counts import Counts
from jhawkes.events._region import Region
from jhawkes.io.reading._read import read_events
from jhawkes.io.reading._read_counts import read_counts
from jhawkes.io.reading._region import read_region
from jhawkes.io.saving._load import load
from jhawkes.io.saving._save import save
from jhawkes.likelihood._evaluate import compensator, intensity, log_likelihood, residuals
from jhawkes.models._check_part import check_part
from jhawkes.models._curve import Curve
from jhawkes.models._parameters import parameter
from jhawkes.models.backgrounds._grid import GridBackground
from jhawkes.models.backgrounds._smoothed import SmoothedBackground
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.baselines._covariates import CovariateBaseline
from jhawkes.models.baselines._function import BaselineFunction
from jhawkes.models.baselines._smooth import SmoothBaseline
from jhawkes.models.baselines._varying import FourierBaseline, PiecewiseBaseline
from jhawkes.models.kernels._base import Kernel, KernelSum
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.kernels._lags import Lags
from jhawkes.models.kernels._mixture import Mixture
from jhawkes.models.kernels._piecewise import PiecewiseConstant, PiecewiseLinear
from jhawkes.models.kernels._power_law import PowerLaw
from jhawkes.models.kernels._sum_exponential import SumExponential
from jhawkes.models.kernels._tapered import TaperedPowerLaw
from jhawkes.models.marks._base import Marks
from jhawkes.models.marks._jumps import ExponentialJumps, GammaJumps
from jhawkes.models.marks._magnitudes import Magnitudes
from jhawkes.models.marks._power import PowerMarks
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._cascade import Cascade
from jhawkes.models.processes._contagion import DynamicContagion
from jhawkes.models.processes._discrete import DiscreteHawkes
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._nonlinear import NonlinearHawkes
from jhawkes.models.processes._poisson import Poisson
from jhawkes.models.processes._space_time import SpaceTimeHawkes
from jhawkes.models.processes._switching import SwitchingHawkes
from jhawkes.models.processes._varying import VaryingHawkes
from jhawkes.models.spreads._base import Spread
from jhawkes.models.spreads._radial import GaussianSpread, PowerLawSpread
from jhawkes.simulation._expectation import Expectation, expectation
from jhawkes.simulation._futures import Forecast
from jhawkes.simulation._next_event import NextEvent, next_event
from jhawkes.simulation._simulate import Thinning, simulate, simulate_thinning, simulate_trees
from jhawkes.simulation._trees import FamilyTrees
from jhawkes.studies._monte_carlo import monte_carlo

if typing.TYPE_CHECKING:
    from jhawkes import plot as plot

__version__ = "0.1.0"


def __getattr__(name: str) -> object:
    if name == "plot":  # on first use, since matplotlib is slow to import
        return importlib.import_module("jhawkes.plot")
    raise AttributeError(f"module 'jhawkes' has no attribute {name!r}")


__all__ = [
    "L1",
    "L2",
    "Backtest",
    "Baseline",
    "BaselineFunction",
    "Bootstrap",
    "Cascade",
    "CellMap",
    "Comparison",
    "Completeness",
    "CompletenessEstimate",
    "ConvergenceWarning",
    "Counts",
    "CovariateBaseline",
    "Curve",
    "DataWarning",
    "Declustering",
    "DiscreteHawkes",
    "DynamicContagion",
    "ElasticNet",
    "Events",
    "Expectation",
    "Exponential",
    "ExponentialJumps",
    "FamilyTrees",
    "Fit",
    "FitTests",
    "Forecast",
    "FourierBaseline",
    "GammaJumps",
    "GaussianSpread",
    "GridBackground",
    "Hawkes",
    "HeldOutScore",
    "InputError",
    "Kernel",
    "KernelSum",
    "Lags",
    "LikelihoodRatio",
    "Magnitudes",
    "Marks",
    "Mixture",
    "NextEvent",
    "NonlinearHawkes",
    "Nuclear",
    "PiecewiseBaseline",
    "PiecewiseConstant",
    "PiecewiseLinear",
    "Poisson",
    "Posterior",
    "PowerLaw",
    "PowerLawSpread",
    "PowerMarks",
    "Process",
    "Region",
    "SmoothBaseline",
    "SmoothedBackground",
    "SpaceTimeHawkes",
    "SpatialResiduals",
    "Spread",
    "SumExponential",
    "SwitchingHawkes",
    "TaperedPowerLaw",
    "Thinning",
    "TiesWarning",
    "TruncationWarning",
    "VaryingHawkes",
    "backtest",
    "bootstrap",
    "check_part",
    "compare",
    "compensator",
    "decluster",
    "estimate_completeness",
    "expectation",
    "expected_shocks",
    "finance",
    "fit",
    "fit_each",
    "forecast",
    "goodness_of_fit",
    "held_out_score",
    "initial_model",
    "intensity",
    "likelihood_ratio_test",
    "load",
    "log_likelihood",
    "monte_carlo",
    "next_event",
    "parameter",
    "posterior",
    "read_counts",
    "read_events",
    "read_region",
    "reproduction_number",
    "residual_tests",
    "residuals",
    "save",
    "simulate",
    "simulate_thinning",
    "simulate_trees",
    "spatial_residuals",
    "state_probabilities",
    "studies",
    "theory",
]
