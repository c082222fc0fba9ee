"""The results of the tests of fit."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jax import Array

from jhawkes._util._errors import type_number
from jhawkes._util._table import Table, printable
from jhawkes._util._tracing import is_traced, plain
from jhawkes._util._types import Plain
from jhawkes.diagnostics._count_statistics import names_of


class Outcome(NamedTuple):
    statistic: Plain
    pvalue: Plain


class FitTests(eqx.Module, Mapping[str, Outcome]):  # type: ignore[misc]
    """The result of `residual_tests` and `goodness_of_fit`. It prints as a table.

    It maps each test's name to a pair with `.statistic` and `.pvalue`. With several types these are
    of all events together, and `of_type` gives those of one type.

    Examples:
        >>> import jax, jhawkes as jh
        >>> events = jh.simulate(jax.random.key(0), jh.Poisson(2.0), end=500.0)
        >>> tests = jh.residual_tests(jh.Poisson(2.0), events)
        >>> list(tests)[:3], round(tests["ks"].pvalue, 2)
        (['count', 'ks', 'anderson-darling'], 0.15)
    """

    _statistics: Array  # [..., streams, tests]
    _pvalues: Array
    _labels: tuple[str, ...] | None = eqx.field(static=True)
    _tally: tuple[Plain, Plain] | None  # the draws that were used, and that failed
    _note: str | None = eqx.field(static=True)

    def __init__(
        self,
        _statistics: Array,
        _pvalues: Array,
        _labels: tuple[str, ...] | None,
        draws: Plain = None,
        failed: Plain = 0,
        _note: str | None = None,
    ) -> None:
        self._statistics, self._pvalues, self._labels = _statistics, _pvalues, _labels
        # Without a bootstrap it has two leaves, as the checkpoints of such studies do.
        self._tally, self._note = None if draws is None else (draws, failed), _note

    @property
    def draws(self) -> Plain:
        """The number of bootstrap draws that were used, or None after `residual_tests`."""
        return self._tally and plain(self._tally[0])

    @property
    def failed(self) -> Plain:
        """The number of draws that were left out, because their fit did not converge."""
        return plain(self._tally[1]) if self._tally else 0

    def __getitem__(self, name: str) -> Outcome:
        if name not in self._names:
            raise KeyError(f"{name!r} is not one of {', '.join(self._names)}")
        columns = plain(self._statistics), plain(self._pvalues)
        return Outcome(*(plain(column[..., 0, self._names.index(name)]) for column in columns))

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def of_type(self, type: int | str) -> "FitTests":
        """Select the tests of one type of event.

        Args:
            type: the type's number or its label.

        Returns:
            `FitTests` of that type's events alone.
        """
        number = type_number(type, max(len(self._type_names), 1), self._labels)
        stream = slice(number + 1, number + 2) if self._type_names else slice(1)
        parts = self._statistics[..., stream, :], self._pvalues[..., stream, :]
        return FitTests(*parts, None, self.draws, self.failed, self._note)

    def __repr__(self) -> str:
        return "FitTests(traced)" if is_traced(self) else self._table().as_text()

    def _repr_html_(self) -> str:
        return self._table().as_html()

    @property
    def _names(self) -> tuple[str, ...]:
        return names_of(self._pvalues.shape[-1])

    @property
    def _type_names(self) -> list[str]:
        types = range(self._pvalues.shape[-2] - 1)
        return [printable(self._labels[i]) if self._labels else str(i) for i in types]

    def _table(self) -> Table:
        pvalues, by_type = np.asarray(self._pvalues), [f"type {n}" for n in self._type_names]
        if pvalues.ndim > 2:
            pvalues = pvalues.reshape(-1, *pvalues.shape[-2:])
            tested = np.maximum((~np.isnan(pvalues)).sum(axis=0), 1)
            shares = (pvalues < 0.05).sum(axis=0) / tested
            rows = [
                [name, *(f"{s:.1%}" for s in row)]
                for name, row in zip(self._names, shares.T, strict=True)
            ]
            title = f"Tests of fit of {len(pvalues):,} realisations"
            return Table(title, ["test", "rejected at 5%", *by_type], rows, [])

        def shown(value: float, digits: int) -> str:
            return "n/a" if np.isnan(value) else f"{value:.{digits}g}"

        rows = [
            [name, shown(self[name].statistic, 5), *(shown(p, 3) for p in row)]
            for name, row in zip(self._names, pvalues.T, strict=True)
        ]
        notes = ["A small p-value speaks against the model."]
        if self.draws is None:
            notes.append(
                "These are for parameters known beforehand. After a fit use goodness_of_fit."
            )
        else:
            notes.append(
                f"Ranked among {self.draws:,} simulated and refitted draws" + left_out(self.failed)
            )
        notes += [self._note] if self._note else []
        if np.isnan(pvalues).any():
            notes.append("n/a: the fit fixes this statistic, or there are too few events for it.")
        return Table("Tests of fit", ["test", "statistic", "p-value", *by_type], rows, notes)


def left_out(failed: int) -> str:
    return f"; {failed:,} more did not converge and are left out." if failed else "."
