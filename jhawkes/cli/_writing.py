"""Writing a file in the format that its name says."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import jhawkes as jh
from jhawkes._util._errors import check_choice, warn
from jhawkes._util._files import check_writable, replacing
from jhawkes._util._table import printable
from jhawkes.cli._output import tell
from jhawkes.io._source import needed
from jhawkes.io.reading._cells import as_text_in_a_spreadsheet

if TYPE_CHECKING:
    import pandas as pd

_SAVED, _PARQUET, _TABS = {".json", ".npz"}, {".parquet", ".pq"}, {".tsv", ".tab"}
_PACKED = {".gz", ".bz2", ".xz", ".zip", ".tar"}
_NOT_WRITTEN = {
    *(".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".feather", ".arrow", ".orc", ".avro", ".npy"),
    *(".h5", ".hdf5", ".nc", ".mat", ".pkl", ".pickle", ".rds", ".rdata", ".dta", ".sav", ".db"),
    *(".sqlite", ".jsonl", ".ndjson", ".xml", ".yaml", ".yml", ".html", ".htm", ".pdf", ".png"),
    *(".svg", ".docx", ".zst", ".lz4", ".7z", ".rar", ".tgz"),
}
_KNOWN = {".csv"} | _SAVED | _PARQUET | _TABS | _PACKED | _NOT_WRITTEN


def wrote(path: Path) -> None:
    tell(f"Wrote {path}.")


def warn_of_another_format(path: Path, written: str, *fitting: str) -> None:
    if path.suffix.lower() in _KNOWN - set(fitting):
        warn(
            f"{path}: it gets {written}, whatever its name says. End it in {fitting[0]}.",
            jh.DataWarning,
        )


def check_events_file(path: Path, source: str | None) -> None:
    check_writable(path, source)
    suffix = _suffix_within(path)
    if suffix in _NOT_WRITTEN or (suffix in _SAVED | _PARQUET and suffix != path.suffix.lower()):
        raise jh.InputError(
            f"{path}: events are not written in that format. End the name in .csv or .tsv, which "
            "may be followed by .gz, .bz2, .xz or .zip, or in .parquet, .json or .npz."
        )
    if suffix in _PARQUET:
        needed("pyarrow", "parquet", str(path))


def write_events(events: jh.Events, path: Path | None) -> None:
    """As CSV unless the name says otherwise, and without a path to standard output."""
    suffix = "" if path is None else _suffix_within(path)
    if path is not None and suffix in _SAVED:
        jh.save(events, path)
        return
    _warn_of_what_a_table_lacks(events)
    if path is None:
        _as_text(events).to_csv(sys.stdout, index=False)
        return
    with replacing(path) as temporary:
        if suffix in _PARQUET:
            events.to_frame().drop(columns="scored").to_parquet(temporary, index=False)
        else:
            _as_text(events).to_csv(temporary, sep="\t" if suffix in _TABS else ",", index=False)


def write_counts(counts: jh.Counts, path: Path | None) -> None:
    if path is None or _suffix_within(path) not in _SAVED:
        raise jh.InputError(
            "--output: a model in discrete time gives counts, and no events. Write them to a file "
            "that ends in .json or .npz, which jh.load reads."
        )
    jh.save(counts, path)
    wrote(path)


def check_figure_file(path: Path, source: str | None) -> None:
    from matplotlib.backend_bases import FigureCanvasBase

    check_writable(path, source)
    check_choice("--figure", path.suffix.lower()[1:], FigureCanvasBase.get_supported_filetypes())


def write_diagnostics(fit: jh.Fit, path: Path) -> None:
    from matplotlib.figure import Figure

    from jhawkes.plot._panel import SIZE, diagnostics

    figure = diagnostics(fit, figure=Figure(figsize=SIZE, layout="constrained"))
    with replacing(path) as temporary:
        try:
            figure.savefig(temporary, dpi=110)
        except OSError:
            raise
        except Exception as error:  # each backend has its own, as when TeX or a codec is missing
            raise jh.InputError(
                f"{path}: the figure cannot be written ({error!s:.200}). Try .png, .pdf or .svg."
            ) from error
    wrote(path)


def _suffix_within(path: Path) -> str:
    """The suffix before those of compression."""
    suffixes = (suffix.lower() for suffix in reversed(path.suffixes))
    return next((suffix for suffix in suffixes if suffix not in _PACKED), "")


def _as_text(events: jh.Events) -> "pd.DataFrame":
    labels = events.labels and tuple(map(printable, events.labels))
    table = events._replace(_labels=labels).to_frame().drop(columns="scored")
    if labels:
        table["type"] = table["type"].map({x: as_text_in_a_spreadsheet(x) for x in labels})
    return table


def _warn_of_what_a_table_lacks(events: jh.Events) -> None:
    for lacks, what in (
        (events._is_empty, "no event occurred, so the table is empty and cannot be read"),
        (events.shocks is not None, "a table does not hold the outside shocks"),
    ):
        if lacks:
            warn(f"{what}. To keep everything, write .json or .npz with --output.", jh.DataWarning)
