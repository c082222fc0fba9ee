"""Which rows are wanted, and a catalogue's rows that may not be."""

import re
from collections.abc import Collection, Mapping

import numpy as np
from jaxtyping import Bool

from jhawkes._util._errors import DataWarning, InputError, warn
from jhawkes.io.reading._cells import labels, number_or_nan
from jhawkes.io.reading._names import folded
from jhawkes.io.reading._table import Cells, Table

Conditions = dict[int, list[str]]  # by column, the values of which a row must have one

_KIND_OF_EVENT = re.compile("(ev(ent)?)?type|et|etype")
_EARTHQUAKE = re.compile(r".*earthquake.*|eq|le|re|ts|induced.*|unknown|not reported|uk|")
_NO_EARTHQUAKE = re.compile(
    r".*(blast|explos|quarry|nuclear|slide|collapse|eruption|burst|boom|noise).*|qb|ex|nt|sn|x"
)
_MOST_SHOWN = 8


def conditions(table: Table, where: object) -> Conditions:
    if not isinstance(where, Mapping | None):
        raise InputError(
            f"where: got {where!r:.60}. Give a dict, such as {{'type': 'earthquake'}}."
        )
    found: Conditions = {}
    for column, wanted in (where or {}).items():
        several = isinstance(wanted, Collection) and not isinstance(wanted, str)
        texts = [
            "" if value is None else str(value).strip()
            for value in (wanted if several else [wanted])
        ]
        found.setdefault(table.called("where", column), []).extend(labels(texts)[0])
    return found


def wanted_rows(
    table: Table, cells: Cells, where: Conditions, notes: list[str]
) -> Bool[np.ndarray, " rows"]:
    """Numbers are compared by value, and text whatever its case."""
    chosen = np.ones(len(cells.lines), bool)
    for at, values in where.items():
        own, keys = labels(cells.columns[at])[0], set(map(_key, values))
        matches = np.array([_key(kind) in keys for kind in own.kinds], bool)[own.codes]
        if not (chosen & matches).any():
            present, wanted = sorted(own[chosen].present), " or ".join(map(repr, values))
            shown = ", ".join(map(repr, present[:_MOST_SHOWN])) + ", ..." * (
                len(present) > _MOST_SHOWN
            )
            raise InputError(
                f"where: no row has {wanted:.60} in {table.title(at)}. It holds {shown:.200}."
            )
        chosen &= matches
    if where:
        said = " and ".join(f"{table.headers[at]} is {' or '.join(v)}" for at, v in where.items())
        notes.append(f"Kept the {chosen.sum():,} of {len(chosen):,} rows where {said}.")
    chosen[list(cells.faults)] = True  # a broken row might have been wanted
    return chosen


def _key(label: str) -> str | float:
    # Long whole numbers are ids, whose last digits a float would lose.
    number = number_or_nan(label)
    return number if abs(number) < 2**53 else label.casefold()


def kind_column(table: Table) -> int | None:
    """In a catalogue of earthquakes, the column that tells them from blasts."""
    found = [
        at for at, title in enumerate(table.headers) if _KIND_OF_EVENT.fullmatch(folded(title))
    ]
    return found[0] if found and table.is_a_catalogue else None


def warn_of_other_events(
    table: Table, cells: Cells, position: int, rows: np.ndarray | slice
) -> None:
    own = labels(cells.columns[position])[0][rows]
    kinds = sorted(own.present)
    names_them = any(kind.casefold() in ("earthquake", "eq") for kind in kinds)
    others = [
        kind
        for kind in kinds
        if _NO_EARTHQUAKE.fullmatch(kind.casefold())
        or (names_them and not _EARTHQUAKE.fullmatch(kind.casefold()))
    ]
    if count := int(np.isin(own.kinds, others)[own.codes].sum()):
        rest = [kind for kind in kinds if kind not in others] or ["earthquake"]
        remedy = {table.headers[position]: rest[0] if len(rest) == 1 else rest}
        warn(
            f"{table.name}: {count:,} of {len(own):,} rows are not earthquakes, by "
            f"{table.title(position)} ({', '.join(others[:_MOST_SHOWN])!s:.100}), and are read "
            f"with the rest. To leave them out, give where={remedy!r:.100} (--where COL=VALUE).",
            DataWarning,
        )
