"""What a model implies, without simulating it.

The formulas are differentiable in the parameters and vectorised in time, lag and frequency.
"""

from jhawkes.theory._branching import (
    criticality,
    extinction_probability,
    family_size_pmf,
    generation_moments,
    generation_pgf,
    normal_limit,
)
from jhawkes.theory._empirical import binned_estimate, covariance_estimate, periodogram
from jhawkes.theory._generating import cluster_moments, count_pmf, family_log_mgf, log_mgf
from jhawkes.theory._moments import Moments, moments
from jhawkes.theory._raw_moments import raw_moment
from jhawkes.theory._renewal import mean_count, mean_intensity
from jhawkes.theory._second_order import binned_moments, covariance_density, spectrum

__all__ = [
    "Moments",
    "binned_estimate",
    "binned_moments",
    "cluster_moments",
    "count_pmf",
    "covariance_density",
    "covariance_estimate",
    "criticality",
    "extinction_probability",
    "family_log_mgf",
    "family_size_pmf",
    "generation_moments",
    "generation_pgf",
    "log_mgf",
    "mean_count",
    "mean_intensity",
    "moments",
    "normal_limit",
    "periodogram",
    "raw_moment",
    "spectrum",
]
