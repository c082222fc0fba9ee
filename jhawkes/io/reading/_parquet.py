"""A Parquet file, of which only the columns that are used are read."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from jhawkes._util._errors import InputError
from jhawkes.io._source import is_lack_of_memory, needed
from jhawkes.io.reading._frames import Columns, from_arrow
from jhawkes.io.reading._table import SAMPLE_ROWS

if TYPE_CHECKING:
    import pandas as pd

_LONGEST_TIME = 200  # characters
_BUFFER = 2**20

Field = int | range  # a stored column's position, or the values of an index that is not stored


class Parquet(Columns):
    def __init__(self, name: str, source: str | bytes) -> None:
        """`source` is the file's path, or its bytes."""
        self.name = name
        self._heads: dict[int, pd.Series] = {}
        self._arrow = needed("pyarrow", "parquet", name)
        self._parquet = needed("pyarrow.parquet", "parquet", name)
        self._source = self._arrow.py_buffer(source) if isinstance(source, bytes) else source
        with self._errors_named(), self._parquet.ParquetFile(self._source) as file:
            self._metadata, self._schema = file.metadata, file.schema_arrow
            headers, self._fields = _as_pandas_lists_them(self._schema)
            self._texts = {c.path for c in file.schema if c.physical_type == "BYTE_ARRAY"}
        super().__init__(name, headers, self._metadata.num_rows)

    def column(self, position: int) -> "pd.Series":
        return self._read(self._fields[position], None)

    def head(self, position: int) -> "pd.Series":
        if position not in self._heads:
            self._heads[position] = self._head(self._fields[position])
        return self._heads[position]

    def is_nested(self, position: int) -> bool:
        field = self._fields[position]
        return isinstance(field, int) and "list" in str(self._schema.types[field]).partition("<")[0]

    def _head(self, field: Field) -> "pd.Series":
        """Empty for a column that is too bulky to hold times, which is what a sample is for."""
        if isinstance(field, range):
            return self._read(field, SAMPLE_ROWS)
        if self._arrow.types.is_nested(self._schema.types[field]):
            return self._read(range(0), None)
        if self._schema.names[field] not in self._texts:
            return self._read(field, SAMPLE_ROWS)
        # The footer states each column's size, but asking a damaged one aborts the interpreter.
        with contextlib.suppress(MemoryError):
            first = self._read(field, 1).iloc[0]
            if not isinstance(first, str | bytes) or len(first) <= _LONGEST_TIME:
                return self._read(field, SAMPLE_ROWS)
        return self._read(range(0), None)

    def _read(self, field: Field, rows: int | None) -> "pd.Series":
        if isinstance(field, range):
            return from_arrow(self._arrow.array(field[:rows], None if field else "string"))
        name = self._schema.names[field]
        options = {"metadata": self._metadata, "buffer_size": _BUFFER, "pre_buffer": False}
        # As a dictionary, a long text that many rows repeat is stored once.
        options["read_dictionary"] = [name] if name in self._texts else None
        with self._errors_named(), self._parquet.ParquetFile(self._source, **options) as file:
            wanted = {"columns": [name], "use_threads": False}
            table = next(file.iter_batches(rows, **wanted)) if rows else file.read(**wanted)
            namesakes = table.schema.get_all_field_indices(name)
            column = table.column(namesakes[self._schema.names[:field].count(name)])
            if len(column) != self.rows and not rows:
                raise ValueError(f"its column {name!r} is not as long as it says")
            return from_arrow(column)

    @contextlib.contextmanager
    def _errors_named(self) -> Iterator[None]:
        broken = OSError, ValueError, LookupError, TypeError, StopIteration
        try:
            yield
        except (self._arrow.ArrowException, *broken) as error:
            if is_lack_of_memory(error):
                raise MemoryError from error
            raise InputError(f"{self.name}: it is a damaged Parquet file ({error}).") from error


def _as_pandas_lists_them(schema: Any) -> tuple[list[object], list[Field]]:
    """The headers and their fields. An index comes first if it has a name or holds times."""
    described = schema.pandas_metadata or {}
    titles = {c.get("field_name"): c["name"] for c in described.get("columns", [])}
    stored = described.get("index_columns", [])
    index: list[tuple[object, Field]] = []
    for level in stored:
        if isinstance(level, dict):
            index.append((level["name"], range(level["start"], level["stop"], level["step"])))
        elif level in schema.names:
            at = schema.names.index(level)
            timed = len(stored) == 1 and str(schema.types[at]).startswith(
                ("timestamp", "dur", "date")
            )
            index.append((titles.get(level) or ("time" if timed else None), at))
    listed = index if any(title for title, _ in index) else []
    listed += [(name, at) for at, name in enumerate(schema.names) if name not in stored]
    headers: list[object] = [title for title, _ in listed]
    if headers == [str(number) for number in range(len(headers))]:  # it had no names
        headers = list(range(len(headers)))
    return headers, [field for _, field in listed]
