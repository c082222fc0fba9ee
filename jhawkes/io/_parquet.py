"""A Parquet file, of which only the columns that are used are read."""

import contextlib
from collections.abc import Iterator
from typing import Any

from jhawkes._errors import InputError
from jhawkes.io._frames import Columns
from jhawkes.io._series import from_arrow
from jhawkes.io._source import is_lack_of_memory, needed
from jhawkes.io._table import SAMPLE_ROWS

_MOST_BYTES_IN_A_TIME = 200
_MOST_BYTES_SAMPLED = 2**24
_BUFFER = 2**20

Field = int | range  # a stored column's position, or the values of an index that is not stored


class Parquet(Columns):
    def __init__(self, name: str, source: Any) -> None:
        """`source` is a path or bytes."""
        self.name, self._heads = name, dict[int, Any]()
        self._arrow = needed("pyarrow", "parquet", name)
        self._parquet = needed("pyarrow.parquet", "parquet", name)
        self._source = self._arrow.py_buffer(source) if isinstance(source, bytes) else source
        with self._errors_named(), self._parquet.ParquetFile(self._source) as file:
            self._metadata, self._schema = file.metadata, file.schema_arrow
            headers, self._fields = _as_pandas_lists_them(self._schema)
            self._sizes = _text_sizes(self._metadata)
        super().__init__(name, headers, self._metadata.num_rows)

    def column(self, position: int) -> Any:
        return self._read(self._fields[position], None)

    def head(self, position: int) -> Any:
        if position not in self._heads:
            field = self._fields[position]
            if isinstance(field, int) and self._is_bulky(self._schema.field(field)):
                field = range(0)
            self._heads[position] = self._read(field, SAMPLE_ROWS)
        return self._heads[position]

    def _is_bulky(self, field: Any) -> bool:
        """Whether it is too large to hold times, and to be looked into in search of them."""
        most = max(_MOST_BYTES_IN_A_TIME * self.rows, _MOST_BYTES_SAMPLED)
        return self._arrow.types.is_nested(field.type) or self._sizes.get(field.name, 0) > most

    def _read(self, field: Field, rows: int | None) -> Any:
        if isinstance(field, range):
            return from_arrow(self._arrow.array(field[:rows], None if field else "string"))
        name = self._schema.names[field]
        options = {"metadata": self._metadata, "buffer_size": _BUFFER, "pre_buffer": False}
        # As a dictionary, a long text that many rows repeat is held once.
        options["read_dictionary"] = [name] if name in self._sizes else None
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


def _as_pandas_lists_them(schema: Any) -> tuple[list[Any], list[Field]]:
    """The headers and their fields. An index comes first if it has a name or holds times."""
    described = schema.pandas_metadata or {}
    titles = {c.get("field_name"): c["name"] for c in described.get("columns", [])}
    stored = described.get("index_columns", [])
    index: list[tuple[Any, Field]] = []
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
    headers: list[Any] = [title for title, _ in listed]
    if headers == [str(number) for number in range(len(headers))]:  # it had no names
        headers = list(range(len(headers)))
    return headers, [field for _, field in listed]


def _text_sizes(metadata: Any) -> dict[str, int]:
    """The uncompressed bytes of each column of text or binary data."""
    groups = [metadata.row_group(number) for number in range(metadata.num_row_groups)]
    return {
        column.path: sum(group.column(at).total_uncompressed_size for group in groups)
        for at in range(metadata.num_columns)
        if (column := metadata.schema.column(at)).physical_type == "BYTE_ARRAY"
    }
