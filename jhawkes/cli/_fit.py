"""`jhawkes fit`."""

from jhawkes.cli._fitting import Fitting, with_fitting_options
from jhawkes.cli._output import RUN
from jhawkes.cli._startup import prefer_quick_compiling


@with_fitting_options
def fit(fitting: Fitting) -> None:
    """Fit a model to the events in a file."""
    if RUN.owns_process and not fitting.report:
        prefer_quick_compiling(fitting.file)
    fitting.show(fitting.converged_fit())
