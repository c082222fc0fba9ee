"""`jhawkes fit`."""

from jhawkes.cli._fitting import Fitting, with_fitting_options


@with_fitting_options
def fit(fitting: Fitting) -> None:
    """Fit a model to the events in a file."""
    fitting.show(fitting.converged_fit())
