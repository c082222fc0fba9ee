"""Tables of models of the same events, the best first."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from jhawkes._util._table import Table, Tabulated, printable
from jhawkes._util._types import Plain

if TYPE_CHECKING:
    import pandas as pd

QUANTILES = np.linspace(0, 5, 21)  # of the normal distribution
COLUMNS = (
    "parameters",
    "log_likelihood",
    "aic",
    "bic",
    "held_out",
    "hqc",
    "branching_ratio",
    "low",
    "high",
)


@dataclasses.dataclass(frozen=True, repr=False)
class Comparison(Tabulated):
    """The result of `compare`: a table of models, from the lowest AIC to the highest.

    That of a fit of `"auto"` is ordered by Hannan and Quinn's criterion, `hqc`. Its rows have that
    too, and each model's `branching_ratio`, with its own 95% interval from `low` to `high`.

    Attributes:
        rows: for each model's name, a dict of its `parameters` (their number), `log_likelihood`,
            `aic`, `bic` and `held_out` score.
        held_out: the share of the window that was held out, or None.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> fits = {"poisson": jh.fit(events, "poisson"), "hawkes": jh.fit(events)}
        >>> jh.compare(fits, held_out=None).to_frame()["parameters"].to_dict()
        {'hawkes': 3, 'poisson': 1}
    """

    rows: dict[str, dict[str, float]]
    held_out: float | None

    @property
    def best(self) -> str:
        """The name of the first."""
        return next(iter(self.rows))

    def to_frame(self) -> "pd.DataFrame":
        """Convert the comparison to a table.

        Returns:
            A pandas DataFrame with a row for each model.
        """
        import pandas as pd

        return pd.DataFrame.from_dict(self.rows, orient="index")

    def _table(self) -> Table:
        best = {key: min(row[key] for row in self.rows.values()) for key in ("aic", "bic")}
        rows = [
            [
                printable(name),
                f"{round(row['parameters'], 1):g}",
                f"{row['log_likelihood']:.2f}",
                *(f"{row[key] - least:.2f}" for key, least in best.items()),
                "-" if np.isnan(row["held_out"]) else f"{row['held_out']:.2f}",
            ]
            for name, row in self.rows.items()
        ]
        notes = ["AIC and BIC are above the best; lower is better."]
        if self.held_out:
            notes.append(
                f"Held out: the log-likelihood of the last {self.held_out:.0%} of the window, "
                "after a fit to the rest, if that converged; higher is better."
            )
        header = ["model", "parameters", "log-likelihood", "AIC", "BIC", "held out"]
        return Table("Comparison of fits", header, rows, notes)


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Rivals(Comparison):
    """Those of `"auto"`, with the interval for the ratio that covers all that fit about as well."""

    ends: np.ndarray  # `[fits, quantiles, 2]`, for each of `QUANTILES`
    behind: np.ndarray  # how far each of those fits is, by the criterion
    left_out: dict[str, str]  # the models that could not be fitted, and why

    # It is static in a fit, which compares it by its identity.
    __eq__, __hash__ = object.__eq__, object.__hash__  # type: ignore[assignment]

    def interval(self, z: float) -> tuple[Plain, Plain]:
        """A fit that is behind has only what is left of z² to spend (Dauncey et al. 2015)."""
        with np.errstate(invalid="ignore"):
            found = [
                [np.interp(np.sqrt(z**2 - behind), QUANTILES, side) for side in ends.T]
                for ends, behind in zip(self.ends, self.behind, strict=True)
                if behind <= z**2
            ]
        low, high = np.transpose(found)
        return np.nan_to_num(low).min(), np.nan_to_num(high, nan=np.inf, posinf=np.inf).max()

    def _table(self) -> Table:
        def cells(row: dict[str, Any]) -> list[str]:
            numbers = (row[key] for key in ("branching_ratio", "low", "high"))
            return [
                f"{round(row['parameters'], 1):g}",
                f"{row['log_likelihood']:.2f}",
                f"{row['hqc'] - self.rows[self.best]['hqc']:.2f}",
                *("-" if np.isnan(number) else f"{number:.3g}" for number in numbers),
            ]

        header = ["model", "parameters", "log-likelihood", "HQC", "ratio", "2.5%", "97.5%"]
        notes = [
            "HQC is Hannan and Quinn's criterion, above the best. Within 3.84, the data cannot "
            "tell a model from the best. A hidden cause counts in the interval up to about twice "
            "that.",
            *(f"Left out: {name}, since {why}." for name, why in self.left_out.items()),
        ]
        rows = [[printable(name), *cells(row)] for name, row in self.rows.items()]
        return Table("Comparison of families", header, rows, notes)
