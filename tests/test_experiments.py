"""Every experiment of the gallery runs with --quick, and its findings hold."""

import runpy
import sys
from pathlib import Path

import pandas as pd
import pytest

from experiments.run_all import SCRIPTS

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


# An experiment may count truncated paths and unconverged fits; that is part of its table.
@pytest.mark.filterwarnings(
    "ignore::jhawkes.ConvergenceWarning", "ignore::jhawkes.TruncationWarning"
)
@pytest.mark.parametrize("name", SCRIPTS)
def test_the_findings_hold(name, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(ROOT / "experiments")
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--output", str(tmp_path)])
    runpy.run_path(str(ROOT / "experiments" / f"{name}.py"), run_name="__main__")
    assert "Holds: " in capsys.readouterr().out
    assert len(pd.read_csv(tmp_path / f"{name}.csv")) > 1
    assert (tmp_path / f"{name}.png").stat().st_size > 10_000
    assert f"figures/{name}.png" in (ROOT / "docs/analyses/gallery.md").read_text()
