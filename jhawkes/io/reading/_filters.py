"""Which rows are wanted: those that were asked for, and of a catalogue its earthquakes."""

import re
from collections.abc import Collection, Mapping

import numpy as np
from jaxtyping import Bool

from jhawkes._util._errors import InputError
from jhawkes.io.reading._cells import labels, number_or_nan
from jhawkes.io.reading._names import folded
from jhawkes.io.reading._table import Cells, Table

Conditions = dict[int, list[str]]  # by column, the values of which a row must have one

_KIND_OF_EVENT = re.compile("(ev(ent)?)?type|et|etype")
_EARTHQUAKE = re.compile(r".*(earthquake|shock).*|eq|le|re|ts|")
_NO_EARTHQUAKE = re.compile(
    r".*(blast|explos|quarry|nuclear|slide|collapse|eruption|burst|boom|noise|no[tn].existing|crash"
    r"|avalanche|meteor|thunder|ice.?quake|other event).*|qb|ex|nt|sn|x"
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
        found.setdefault(table.called("where", column), []).extend(labels(texts).names)
    return found


def wanted_rows(
    table: Table, cells: Cells, where: Conditions, notes: list[str]
) -> Bool[np.ndarray, " rows"]:
    """Numbers are compared by value, and text whatever its case."""
    chosen = np.ones(len(cells.lines), bool)
    for at, values in where.items():
        own, keys = labels(cells.columns[at]), set(map(_key, values))
        matches = np.array([_key(name) in keys for name in own.names], bool)[own.codes]
        if not (chosen & matches).any():
            present, wanted = own.of(chosen).present, " or ".join(map(repr, values))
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


def earthquakes(
    table: Table, cells: Cells, position: int, wanted: np.ndarray, notes: list[str]
) -> Bool[np.ndarray, " rows"]:
    """Those of the wanted rows. Where none is called an earthquake, all are meant."""
    own = labels(cells.columns[position])
    others = wanted & own.where(lambda name: _NO_EARTHQUAKE.fullmatch(name.casefold()))
    has_some = any(_EARTHQUAKE.fullmatch(name.casefold()) for name in own.names)
    if not (has_some and 0 < others.sum() < wanted.sum()):
        return wanted
    notes.append(
        f"Left out {others.sum():,} of {wanted.sum():,} rows that are not earthquakes "
        f"({', '.join(own.of(others).present[:_MOST_SHOWN])!s:.100}). To keep them, list the kinds "
        f"that you want under {table.headers[position]!r:.40} in where= (--where)."
    )
    return wanted & ~others
