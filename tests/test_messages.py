"""Every argument and option that a message names exists."""

import ast
import inspect
import re
from pathlib import Path

import typer

import jhawkes as jh
from jhawkes.cli._app import app


def messages():
    """All text in the package but docstrings, with each place. A field of an f-string is {}."""
    for path in Path(jh.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            if id(node) not in skipped:
                skipped |= set(map(id, parts))
                text = "".join(str(p.value) if isinstance(p, ast.Constant) else "{}" for p in parts)
                if len(text.split()) > 3 and not re.search("<[a-z!]", text):
                    yield f"{path.name}:{node.lineno}", text


def arguments():
    modules = jh, jh.plot, jh.studies, jh.theory, jh.finance
    public = [getattr(module, name) for module in modules for name in module.__all__]
    members = [m for own in public if inspect.isclass(own) for _, m in inspect.getmembers(own)]
    callables = [
        own for own in public + members if str(getattr(own, "__module__", "")).startswith("jhawkes")
    ]
    found = {"static"}  # of Equinox's fields
    for own in filter(callable, callables):
        if not (inspect.isclass(own) and issubclass(own, BaseException)):
            found |= set(inspect.signature(own).parameters)
    return found


def test_every_argument_exists():
    named = {
        (name, at)
        for at, text in messages()
        for name in re.findall(r"(?<![\w{}-])([a-z_]{3,})=", text)
    }
    assert len(named) > 100
    known = arguments()
    assert not {(name, at) for name, at in named if name not in known}


def test_every_option_exists():
    commands = typer.main.get_command(app).commands.values()
    known = {
        name for c in commands for own in c.params for name in (*own.opts, *own.secondary_opts)
    }
    named = {
        (name, at)
        for at, text in messages()
        for name in re.findall(r"(?<![\w-])--[a-z][a-z-]+", text)
    }
    assert len(named) > 70
    assert not {(name, at) for name, at in named if name not in known}
