"""`jhawkes fit`."""

import typer

from jhawkes.cli._fitting import Fitting, with_fitting_options
from jhawkes.cli._output import NO_CONVERGENCE, print_json


@with_fitting_options
def fit(fitting: Fitting) -> None:
    """Fit a model to the events in a file."""
    result = fitting.run()
    if fitting.as_json:
        print_json(fitting.as_record(result))
    else:
        print(fitting.as_text(result))
    raise typer.Exit(0 if result.converged else NO_CONVERGENCE)
