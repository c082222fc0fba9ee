"""Every public name is documented in full, and every example in a docstring gives its output."""

import ast
import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import jhawkes as jh
from docs._tools.public_names import PUBLIC, WITHOUT_CONSTRUCTOR

PACKAGE = Path(jh.__file__).parent


def section(doc, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?)+)", doc, re.MULTILINE)
    return found[1] if found else ""


def faults_of_a_call(function, doc):
    """What the docstring of a function, a method or a constructor lacks."""
    signature = inspect.signature(function)
    arguments = {name for name in signature.parameters if name[0] != "_"} - {"self"}
    entries = re.findall(r"^    (\w[\w, ]*): \S", section(doc, "Args"), re.MULTILINE)
    described = {name for entry in entries for name in entry.split(", ")}
    faults = [f"Args: {name}" for name in sorted(arguments ^ described)]
    returns = not inspect.isclass(function) and signature.return_annotation is not None
    return faults + ["Returns"] * (returns and not section(doc, "Returns"))


def faults_of(thing):
    doc = inspect.cleandoc(thing.__doc__ or "")
    examples = doctest.DocTestParser().get_examples(section(doc, "Examples"))
    faults = ["an example with its output"] * (not any(example.want for example in examples))
    if thing in WITHOUT_CONSTRUCTOR:
        return faults
    is_checked = not (inspect.isclass(thing) and issubclass(thing, tuple))
    faults += ["Raises"] * (is_checked and not section(doc, "Raises"))
    return faults + faults_of_a_call(thing, doc)


def faults_of_members(kind):
    """A method that overrides another may leave its description to that one."""
    bases = [base for base in kind.__mro__ if base.__module__.startswith("jhawkes")]
    for name in {name for base in bases for name in vars(base)}:
        member = getattr(kind, name, None)
        is_public = name[0] != "_" or name == "__call__"
        if not (is_public and (isinstance(member, property) or inspect.isroutine(member))):
            continue
        docs = (getattr(base, name).__doc__ for base in bases if name in vars(base))
        if not (doc := inspect.cleandoc(next(filter(None, docs), ""))):
            yield f"{name}: a docstring"
        elif not isinstance(member, property):
            yield from (f"{name}: {fault}" for fault in faults_of_a_call(member, doc))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_documented_in_full(name):
    thing = PUBLIC[name]
    of_members = faults_of_members(thing) if inspect.isclass(thing) else []
    assert [*faults_of(thing), *of_members] == []


def test_what_a_docstring_lacks_is_found():
    def scaled(x, factor) -> float:
        """Scale a number.

        Args:
            x, shift: the number, and an argument that is gone.

        Examples:
            >>> y = scaled(1, 2)
        """

    lacking = ["an example with its output", "Raises", "Args: factor", "Args: shift", "Returns"]
    assert faults_of(scaled) == lacking


def with_examples():
    holders = ast.Module | ast.ClassDef | ast.FunctionDef
    for path in sorted(PACKAGE.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, holders) and ">>>" in (doc := ast.get_docstring(node) or ""):
                yield pytest.param(
                    doc, id=f"{path.relative_to(PACKAGE)}:{getattr(node, 'name', '')}"
                )


@pytest.mark.parametrize("doc", list(with_examples()))
def test_an_example_runs_on_its_own_and_gives_its_output(doc, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    example = doctest.DocTestParser().get_doctest(doc, {"__name__": "example"}, "example", None, 0)
    result = doctest.DocTestRunner(verbose=False).run(example)
    plt.close("all")
    assert result.attempted
    assert not result.failed
