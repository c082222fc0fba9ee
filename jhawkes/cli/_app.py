"""The commands, and how their errors and warnings reach the terminal."""

import sys
import warnings
from typing import Annotated, Any

import typer

import jhawkes as jh
from jhawkes.cli import _demo, _fit, _forecast, _simulate, _test
from jhawkes.cli._output import BAD_INPUT

app = typer.Typer(
    help="Simulate, fit and check Hawkes processes. Exit status: 0 success, 2 bad input, "
    "3 no convergence.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(_fit.fit)
app.command("test")(_test.check)
app.command()(_simulate.simulate)
app.command()(_forecast.forecast)
app.command()(_demo.demo)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"jhawkes {jh.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        for category in (jh.TiesWarning, jh.ConvergenceWarning):
            warnings.simplefilter("default", category)
        try:
            app(arguments, prog_name="jhawkes")
        except jh.InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(BAD_INPUT)
