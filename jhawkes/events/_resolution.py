"""The tick of the clock that times were rounded to."""

import numpy as np

from jhawkes.events._padded import Padded

_FEWEST_GAPS = 20
_MOST_ROWS = 2**14
_SHARE_ON_TICKS = 0.99
_HARMLESS_TIES = 0.005  # the children that a tick hides all show as ties


def resolution(data: Padded) -> float:
    """The shortest gap, if nearly all gaps are multiples of it; else 0."""
    times, gaps = _first_gaps(data)
    rounding = 4 * np.finfo(times.dtype).eps * np.abs(times).max()
    gaps = gaps[gaps > rounding]
    if len(gaps) < _FEWEST_GAPS:
        return 0.0
    # Longer gaps would multiply the shortest one's own rounding error too far.
    ticks = np.sort(gaps)[: max(len(gaps) // 4, _FEWEST_GAPS)] / gaps.min()
    if (np.abs(ticks - ticks.round()) < 0.02).mean() < _SHARE_ON_TICKS:
        return 0.0
    tick = gaps.min() * ticks.sum() / ticks.round().sum()
    return float(gaps.sum() / (gaps / tick).round().sum())


def coarse_tick(data: Padded) -> float:
    """The resolution, if it is coarse enough to matter; else 0."""
    return resolution(data) if tied_share(data) >= _HARMLESS_TIES else 0.0


def tied_share(data: Padded) -> float:
    """Of the first events of the first paths."""
    gaps = _first_gaps(data)[1]
    return float(np.mean(gaps == 0)) if len(gaps) else 0.0


def _first_gaps(data: Padded) -> tuple[np.ndarray, np.ndarray]:
    """Also the times that they are between."""
    rows = min(data.capacity, _MOST_ROWS)
    times = np.asarray(data.times).reshape(-1, data.capacity)[: _MOST_ROWS // rows, :rows]
    live = np.arange(1, rows) < np.reshape(np.asarray(data.size), (-1, 1))[: len(times)]
    return times, np.diff(times)[live]
