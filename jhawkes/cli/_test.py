"""`jhawkes test`."""

from pathlib import Path
from typing import Annotated

import jax
from typer import Option

import jhawkes as jh
from jhawkes.cli._fitting import Fitting, with_fitting_options
from jhawkes.cli._writing import check_figure_file, write_diagnostics
from jhawkes.estimation.starts._families import MOST_DENSE_TYPES, too_dense
from jhawkes.estimation.starts._in_space import FAMILIES_IN_SPACE


@with_fitting_options
def check(
    fitting: Fitting,
    draws: Annotated[
        int, Option(help="The number of bootstrap draws to simulate and refit.")
    ] = 999,
    poisson: Annotated[
        bool, Option("--poisson", help="Add a likelihood-ratio test against a Poisson process.")
    ] = False,
    bootstrap: Annotated[
        bool, Option("--bootstrap", help="Add bootstrap intervals and the bias of each estimate.")
    ] = False,
    compare: Annotated[
        list[str] | None,
        Option(metavar="FAMILY", help="Compare with a model of this family. Repeatable."),
    ] = None,
    figure: Annotated[Path | None, Option(help="Write a diagnostic figure here.")] = None,
) -> None:
    """Fit a model to a file and test it, with p-values that allow for the fitting."""
    if figure is not None:
        check_figure_file(figure, fitting.file)
    if poisson and (fitting.is_in_space or getattr(fitting.reading.data, "completeness", None)):
        raise jh.InputError(
            "--poisson: a Poisson process has no locations or threshold. Leave it out."
        )
    if any((family in FAMILIES_IN_SPACE) != fitting.is_in_space for family in compare or []):
        raise jh.InputError(
            "--compare: the likelihoods of models with and without space are densities of "
            "different things. Compare families of one kind."
        )
    fit, key = fitting.converged_fit(), jax.random.key(fitting.seed)
    if compare and fit.events.n_types > MOST_DENSE_TYPES:
        raise too_dense(fit.events.n_types)
    starts = {family: fitting.start_for(fit.events, family) for family in compare or []}
    if figure is not None:
        write_diagnostics(fit, figure)
    tests = jh.goodness_of_fit(key, fit, draws)
    tables: list[object] = [tests]
    record: dict[str, object] = {
        "tests": _outcomes(tests),
        "draws": tests.draws,
        "failed": tests.failed,
    }
    if fit.events.n_types > 1:
        record["tests_by_type"] = [_outcomes(tests.of_type(i)) for i in range(fit.events.n_types)]
    if poisson:
        tables.append(ratio := jh.likelihood_ratio_test(key, fit, draws=draws))
        fields = ("statistic", "pvalue", "draws", "failed")
        record["against_poisson"] = {name: getattr(ratio, name) for name in fields}
    if bootstrap:
        tables.append(refits := jh.bootstrap(key, fit, draws))
        fields = ("corrected", "bias", "stderr", "failed")
        found = {name: getattr(refits, name) for name in fields}
        record["bootstrap"] = found | {"interval": refits.interval(0.95)}
    if starts:
        fits = {
            family: jh.fit(fit.events, start, per_path=fitting.per_path)
            for family, start in starts.items()
        }
        tables.append(comparison := jh.compare(fits | {fitting.model: fit}))
        record["comparison"] = comparison.rows
    fitting.show(fit, tables, record)


def _outcomes(tests: jh.FitTests) -> dict[str, object]:
    return {name: outcome._asdict() for name, outcome in tests.items()}
