"""Files in memory."""

import inspect
import io
import re

import jhawkes as jh

SPELLING = {"time_format", "day_first", "decimal", "encoding", "sheet", "zone"}


def read(content, reader=jh.read_events, **options):
    """Also asserts that a refusal names only arguments that this reader has."""
    file = io.BytesIO(content.encode()) if isinstance(content, str) else content
    try:
        return reader(io.BytesIO(file) if isinstance(file, bytes) else file, **options)
    except jh.InputError as error:
        named = set(re.findall(r"(?<= )([a-z_]+)=", re.sub("'.*?'", "", str(error))))
        assert named <= {*inspect.signature(reader).parameters, *SPELLING}
        raise


def written(method, frame, **options):
    getattr(frame, method)(file := io.BytesIO(), **options)
    return file.getvalue()
