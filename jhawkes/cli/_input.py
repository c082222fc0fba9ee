"""The options that say how a file is read."""

import dataclasses
from typing import Annotated

import numpy as np
from typer import Argument, Option
from typer.models import OptionInfo

import jhawkes as jh
from jhawkes.io.reading._formats import Reading, Request
from jhawkes.io.reading._read import read
from jhawkes.io.reading._read_counts import read_bins

_NOT_FOR_COUNTS = (
    *("type", "mark", "min_mark", "start", "end", "drop_unreadable"),
    *("sequence", "where", "hours", "gaps", "locations", "region", "resolution"),
)


def _column(what: str) -> OptionInfo:
    return Option(metavar="COL", help=f"{what} Give its name, or its position from 0.")


@dataclasses.dataclass
class Input:
    file: Annotated[
        str,
        Argument(
            help="The events, one in each row: CSV or other text, xlsx, Parquet, JSON, QuakeML, "
            "npy or saved events. Give - to read standard input."
        ),
    ]
    time: Annotated[str | None, _column("The column of times, or several, as in DATE,TIME.")] = None
    type: Annotated[str | None, _column("The column of event types, or none.")] = None
    mark: Annotated[str | None, _column("The column of marks, such as magnitudes, or none.")] = None
    min_mark: Annotated[
        float | None, Option(help="Keep only the events with at least this mark.")
    ] = None
    counts: Annotated[
        list[str] | None,
        _column("The column of counts, if the rows are bins. Repeat it for several types."),
    ] = None
    width: Annotated[
        float | None, Option(help="The width of the bins, to fit the events' counts in them.")
    ] = None
    cumulative: Annotated[
        bool | None,
        Option("--cumulative/--no-cumulative", help="Whether the counts are running totals."),
    ] = None
    unit: Annotated[
        str | None, Option(help="The unit of time for dates, such as seconds, hours or days.")
    ] = None
    start: Annotated[
        str | None,
        Option(help="The start of the observation window, or first. Earlier events are history."),
    ] = None
    end: Annotated[
        str | None,
        Option(help="The end of the observation window, or last. Later events are left out."),
    ] = None
    ties: Annotated[
        str | None,
        Option(
            metavar="RULE",
            help="For exact times, how to treat equal ones: strict (they do not excite each "
            "other), ordered (earlier rows excite later ones), drop (keep the first) or "
            "error.",
        ),
    ] = None
    resolution: Annotated[
        float | None,
        Option(metavar="TICK", help="For rounded times, the clock's tick, in the unit of time."),
    ] = None
    time_format: Annotated[
        str | None,
        Option(
            help="How times are written: number, waits, unix-seconds to unix-nanoseconds, "
            "spreadsheet, or a pattern such as %d/%m/%y."
        ),
    ] = None
    day_first: Annotated[
        bool | None,
        Option("--day-first/--month-first", help="How to read dates such as 01/02/2024."),
    ] = None
    decimal: Annotated[
        str | None, Option(metavar="MARK", help="The decimal mark: a point or a comma.")
    ] = None
    encoding: Annotated[str | None, Option(help="The encoding of a text file, such as cp1250.")] = (
        None
    )
    sheet: Annotated[str | None, Option(help="The sheet of a workbook that has the events.")] = None
    drop_unreadable: Annotated[
        bool, Option("--drop-unreadable", help="Leave out rows that cannot be read.")
    ] = False
    sequence: Annotated[
        str | None,
        _column("The column that tells sequences apart; row if each row is one; or none."),
    ] = None
    where: Annotated[
        list[str] | None,
        Option(metavar="COL=VALUE", help="Keep only the rows with this value. Repeatable."),
    ] = None
    hours: Annotated[
        list[str] | None,
        Option(
            metavar="OPEN-CLOSE",
            help="Daily opening hours, as in 09:30-16:00, repeatable; or a file of openings and "
            "closes.",
        ),
    ] = None
    zone: Annotated[
        str | None, Option(help="The time zone of dates and hours, as in America/New_York.")
    ] = None
    gaps: Annotated[
        list[str] | None,
        Option(
            "--gaps", "--gap", metavar="FROM,TO", help="A period that was not observed. Repeatable."
        ),
    ] = None
    locations: Annotated[
        str | None, Option(metavar="COL,COL", help="The two columns of the locations, or none.")
    ] = None
    region: Annotated[
        str | None,
        Option(
            metavar="FILE",
            help="The region that was observed: a table of corners, GeoJSON, or a box written "
            "as WEST,EAST,SOUTH,NORTH.",
        ),
    ] = None

    def read(self, needs_marks: bool) -> Reading[jh.Events | jh.Counts]:
        given = {name: getattr(self, name) for name in Request._fields}
        if self.counts:
            for name in _NOT_FOR_COUNTS:
                if given[name] is not None and given[name] is not False:
                    raise jh.InputError(
                        f"--{name.replace('_', '-')}: it does not go with --counts."
                    )
            return read_bins(self.file, self.counts, self.width, self.cumulative, Request(**given))
        given |= {
            name: False
            for name in ("type", "mark", "sequence", "locations")
            if given[name] == "none"
        }
        given |= {"where": self._conditions(), "gaps": self._gaps(), "hours": self.hours or None}
        if needs_marks and self.mark is None:
            given["mark"] = True
        reading = read(self.file, Request(**given))
        return reading._replace(notes=reading.notes + self._of_the_window(reading))

    def _conditions(self) -> dict[str, list[str]] | None:
        found: dict[str, list[str]] = {}
        for text in self.where or []:
            column, equals, value = text.partition("=")
            if not equals:
                raise jh.InputError(
                    f"--where: got {text!r}. Write COL=VALUE, as in type=earthquake."
                )
            found.setdefault(column, []).append(value)
        return found or None

    def _gaps(self) -> list[list[str]] | None:
        pairs = [[edge.strip() for edge in text.split(",")] for text in self.gaps or []]
        if wrong := [",".join(pair) for pair in pairs if len(pair) != 2]:
            raise jh.InputError(f"--gaps: got {wrong[0]!r}. Write FROM,TO, as in 10,12.5.")
        return pairs or None

    def _of_the_window(self, reading: Reading[jh.Events]) -> list[str]:
        events, lines = reading.data, []
        history = int(np.asarray(events._data.first).sum())
        first = "the first opening" if self.hours else f"the first {'scored ' * bool(history)}event"
        start = first if self.start in (None, "first") else self.start
        last = f"the last {'close' if self.hours else 'event'}"
        end = last if self.end in (None, "last") else self.end
        if events.ids and not reading.saved:
            lines.append(
                f"{len(events):,} sequences. The window of each runs from {start} to {end}."
            )
        elif np.ptp(events.start) or np.ptp(events.end):
            lines.append("The paths have windows of their own.")
        elif not reading.saved:
            lines.append(f"The window runs from {start} to {end}.")
        origin = "the start of each" if len(events._clocks) > 1 else events.origin
        since = (
            ""
            if origin is None
            else f", from {origin}{' UTC' * bool(events.zone and len(events._clocks) == 1)}"
        )
        lines.append(f"The unit of time is {events.unit or 'that of the file'}{since}.")
        if history:
            lines.append(f"Earlier events, which excite and are not scored: {history:,}.")
        return lines
