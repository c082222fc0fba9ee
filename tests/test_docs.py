"""Every example in the README and the manual runs, and gives the output that its page shows."""

import re
from decimal import Decimal
from pathlib import Path

import pytest

from docs._tools.examples import EXAMPLE, FIGURE, PAGES, ROOT, outputs
from docs._tools.public_names import PUBLIC

NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?)")


def name_of(page):
    return str(page.relative_to(ROOT))


def agrees(printed, shown):
    """Processors round differently, so a decimal may be off by 1 in its last digit, or 0.1%."""
    ours, theirs = (NUMBER.split(" ".join(text.split())) for text in (printed, shown))
    pairs = zip(map(Decimal, ours[1::2]), map(Decimal, theirs[1::2]), strict=True)
    return ours[::2] == theirs[::2] and all(
        abs(got - want) <= max(Decimal(10) ** want.as_tuple().exponent, abs(want) / 1000)
        for got, want in pairs
    )


def test_only_rounding_and_spacing_may_differ():
    assert agrees("ratio  0.51, 20 events", "ratio 0.50, 20 events")
    for wrong in ("ratio 0.52, 20 events", "ratio -0.50, 20 events", "ratio 0.50, 21 events", ""):
        assert not agrees(wrong, "ratio 0.50, 20 events")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=name_of
)
def test_examples_give_the_output_that_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example, printed in outputs(page):
        shown = example["shown"] or ""
        assert agrees(printed, shown), f"{printed}is not\n{shown}If it is right, run make examples."
    for figure in map(Path, FIGURE.findall(text := page.read_text("utf-8"))):
        if f'"{figure.name}"' in text:
            assert (tmp_path / figure.name).stat().st_size > 5_000


def test_the_links_of_the_readme_lead_somewhere():
    """Sphinx checks those of the manual."""
    links = re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", PAGES[0].read_text("utf-8"))
    assert links
    for target, anchor in links:
        assert (ROOT / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (ROOT / target).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_has_every_public_name_once():
    text = "\n".join(page.read_text("utf-8") for page in (ROOT / "docs/reference").glob("*.rst"))
    listed = " ".join(re.findall(r"^\.\. api::(.*(?:\n   .+)*)", text, re.MULTILINE)).split()
    assert sorted(listed) == sorted(PUBLIC)
