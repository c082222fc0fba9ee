"""Files in memory."""

import io

import jhawkes as jh


def read(content, reader=jh.read_events, **options):
    return reader(
        io.BytesIO(content if isinstance(content, bytes) else content.encode()), **options
    )


def written(method, frame, **options):
    getattr(frame, method)(file := io.BytesIO(), **options)
    return file.getvalue()
