"""Run the examples of the README and the manual, and write their output and figures into them.

`make examples` does so for every page, and `make examples PAGES=README.md` for some. An example is
a `python` block, or an `sh` block that begins with `jhawkes`. Its output is the `text` block after
it. A command's output is kept only where the page has such a block.
"""

import contextlib
import io
import os
import re
import subprocess
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLE = re.compile(
    r"^(?P<block>```(?P<language>python|sh(?=\njhawkes ))\n(?P<code>.*?)^```\n)"
    r"(?:\n```text\n(?P<shown>.*?)^```\n)?",
    re.DOTALL | re.MULTILINE,
)
FIGURE = re.compile(r"!\[[^\]]*\]\(([^)]+)\)")


def run_python(code: str, variables: dict[str, object], name: str) -> str:
    """What the code prints, with the warnings that a user would see."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}")
        exec(compile(code, name, "exec"), variables)
    return printed.getvalue()


def run_shell(code: str) -> str:
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path}
    return subprocess.check_output(["sh", "-e", "-c", code], env=environment, text=True)


def outputs(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Each example with what it should show. They run in order, in the working directory."""
    plt.switch_backend("agg")
    variables: dict[str, object] = {"__name__": "page"}
    for example in EXAMPLE.finditer(page.read_text(encoding="utf-8")):
        if example["language"] == "python":
            printed = run_python(example["code"], variables, page.name)
        else:
            printed = run_shell(example["code"]) * (example["shown"] is not None)
        lines = (textwrap.fill(line, 100, break_on_hyphens=False) for line in printed.splitlines())
        yield example, "".join(f"{line}\n" for line in lines)
    plt.close("all")


def keep_figure(drawn: Path, kept: Path) -> None:
    """A palette makes the file a third of the size."""
    Image.open(drawn).convert("RGB").quantize(256, dither=Image.Dither.NONE).save(
        kept, optimize=True
    )


def refresh(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        printed = iter([output for _, output in outputs(page)])
        text = page.read_text(encoding="utf-8")
        for target in map(Path, FIGURE.findall(text)):
            if Path(target.name).exists():
                keep_figure(Path(target.name), page.parent / target)

    def with_output(example: re.Match[str]) -> str:
        output = next(printed)
        return example["block"] + f"\n```text\n{output}```\n" * bool(output)

    page.write_text(EXAMPLE.sub(with_output, text), encoding="utf-8")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        print(page.relative_to(ROOT), flush=True)
        refresh(page)
