"""Monte Carlo studies in one call. Each returns a tidy table with Monte Carlo standard errors.

Replicates with a truncated path or an unconverged fit are left out, counted in the table, and
warned of. All take the `chunk`, `checkpoint`, `executor` and `progress` of `jhawkes.monte_carlo`.
"""

from jhawkes.studies._estimator import estimator
from jhawkes.studies._moments import moments
from jhawkes.studies._power import power

__all__ = ["estimator", "moments", "power"]
