"""The two tiers of the tests, the shares of the slow one, and where the time goes."""

import collections
import itertools
import zlib

import pytest

SHARES = 6


def slow_but(cases, *quick):
    """Cases for `parametrize`, of which `make test` runs only those named."""
    cases = list(cases)
    assert all(case in cases for case in quick)
    return [
        pytest.param(
            *(case if isinstance(case, tuple) else [case]),
            marks=() if case in quick else pytest.mark.slow,
        )
        for case in cases
    ]


def share_of(items, number):
    """A stretch of each file's tests, since neighbours use the same programs."""
    for file, group in itertools.groupby(items, lambda item: item.nodeid.partition("::")[0]):
        tests = list(group)
        # Or a file with one test would always give it to the same share.
        stretch = (number + zlib.crc32(file.encode())) % SHARES
        yield from tests[len(tests) * stretch // SHARES : len(tests) * (stretch + 1) // SHARES]


def pytest_addoption(parser):
    parser.addoption("--share", type=int, help=f"run one share: this number, modulo {SHARES}")


def pytest_itemcollected(item):
    if "data_file" in item.fixturenames:
        item.add_marker("slow")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if (number := config.getoption("share")) is not None:
        items[:] = share_of(items, number)


def pytest_terminal_summary(terminalreporter):
    seconds = collections.Counter()
    for report in itertools.chain(*terminalreporter.stats.values()):
        if isinstance(report, pytest.TestReport):
            seconds[report.fspath] += report.duration
    if len(seconds) > 1:
        terminalreporter.section("slowest files")
        for file, total in seconds.most_common(10):
            terminalreporter.line(f"{total:6.0f} s  {file}")
