"""A table with a title and notes, for the terminal and for notebooks."""

import html
import textwrap
from typing import NamedTuple

_NOTE_WIDTH = 92


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]

    def as_text(self) -> str:
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]

        def line(cells: list[str]) -> str:
            numbers = (cell.rjust(width) for cell, width in zip(cells[1:], widths[1:], strict=True))
            return "  ".join([cells[0].ljust(widths[0]), *numbers]).rstrip()

        rule = "-" * (sum(widths) + 2 * (len(widths) - 1))
        notes = (textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="  ") for note in self.notes)
        return "\n".join([self.title, line(self.header), rule, *map(line, self.rows), rule, *notes])

    def as_html(self) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(c)}</{tag}>" for c in cells) + "</tr>"

        return (
            f"<table><caption>{html.escape(self.title)}</caption>"
            f"<thead>{line('th', self.header)}</thead>"
            f"<tbody>{''.join(line('td', row) for row in self.rows)}</tbody></table>"
            + "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        )


def printable(label: str) -> str:
    """A label from a user's file, without the characters that would drive a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in label)


class Tabulated:
    """A result that prints as its table, in a terminal and in a notebook."""

    def _table(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._table().as_text()

    def _repr_html_(self) -> str:
        return self._table().as_html()
