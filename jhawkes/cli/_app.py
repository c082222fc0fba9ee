"""The commands, and how their errors and warnings reach the terminal."""

import re
import shlex
import sys
import warnings
from typing import Annotated

import typer

import jhawkes as jh
from jhawkes._util._table import printable
from jhawkes.cli import _demo, _fitting, _forecast, _simulate, _test
from jhawkes.cli._output import BAD_INPUT, RUN, checked_output, tell

app = typer.Typer(
    help="Simulate, fit and check Hawkes processes. Exit status: 0 success, 2 bad input or "
    "failed output, 3 no convergence.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(_fitting.fit)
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


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    RUN.warnings.append(str(message))
    _complain("warning", message)


def _complain(kind: str, message: Exception | str) -> None:
    tell(f"{kind}: {' '.join(map(printable, str(message).splitlines()))}")


def _with_hours_joined(arguments: list[str]) -> list[str]:
    """`--hours 09:30 16:00` as one value. An option cannot take either one or two."""
    joined: list[str] = []
    for argument in arguments:
        is_close = joined[-2:-1] == ["--hours"] and "-" not in joined[-1]
        if is_close and re.fullmatch(r"\d\d?(:\d\d)+", argument):
            joined[-1] += f"-{argument}"
        else:
            joined.append(argument)
    return joined


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    RUN.command = shlex.join(["jhawkes", *arguments])
    RUN.warnings = []
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        for category in (jh.TiesWarning, jh.DataWarning, jh.ConvergenceWarning):
            warnings.simplefilter("default", category)
        try:
            with checked_output():
                app(_with_hours_joined(arguments), prog_name="jhawkes")
        except jh.InputError as error:
            _complain("error", error)
            sys.exit(BAD_INPUT)
