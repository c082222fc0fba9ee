"""No test falls between the shares, and the cache of programs keeps to its bound."""

import os
from types import SimpleNamespace

from tests import caches
from tests.tiers import SHARES, share_of


def test_the_shares_hold_every_test_once():
    names = [f"{size}.py::{at}" for size in range(1, 13) for at in range(size)]
    items = [SimpleNamespace(nodeid=name) for name in names]
    shares = [[item.nodeid for item in share_of(items, 47 + at)] for at in range(SHARES)]
    assert sorted(name for share in shares for name in share) == sorted(names)
    assert max(map(len, shares)) < 1.5 * len(names) / SHARES


def test_the_programs_that_were_used_last_are_kept(tmp_path):
    for name, used in {"a": 2, "b": 1, "c": 3}.items():
        (path := tmp_path / f"{name}-cache").write_bytes(bytes(10))
        os.utime(path, (used, 0))
    caches.prune(tmp_path, most_bytes=25)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "c-cache"]
