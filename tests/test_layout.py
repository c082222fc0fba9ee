"""The shape of the package, read from its source."""

import ast
import graphlib
from pathlib import Path

import jhawkes as jh

PACKAGE = Path(jh.__file__).parent
LAYERS = [
    *("cli", "plot", "io", "studies", "finance", "diagnostics", "estimation", "simulation"),
    *("theory", "likelihood", "models", "events", "_backend", "_util"),
]
TREES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): (
        ast.parse(path.read_text())
    )
    for path in PACKAGE.glob("*/**/*.py")
}


def imported(tree):
    """The package's modules, also those imported inside a function or for annotations."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (name.name for name in node.names if name.name in TREES)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level
            for name in node.names:
                inner = f"{node.module}.{name.name}"
                yield from [module for module in (inner, node.module) if module in TREES][:1]


def test_imports_point_down_the_layers():
    assert {module.split(".")[1] for module in TREES} == set(LAYERS)
    for module, tree in TREES.items():
        below = LAYERS[LAYERS.index(module.split(".")[1]) :]
        for other in imported(tree):
            assert other.split(".")[1] in below, f"{module} imports {other}"


def test_imports_form_no_circle():
    graph = {module: set(imported(tree)) for module, tree in TREES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(TREES)


def descendants(kind):
    ours = [child for child in kind.__subclasses__() if child.__module__.startswith("jhawkes")]
    return [inner for child in ours for inner in (child, *descendants(child))]


def built_in(kind):
    return {child.__name__ for child in descendants(kind)}


def classes_asked_for(tree):
    """The names in isinstance, issubclass, comparisons and the patterns of match."""
    for node in ast.walk(tree):
        asks = isinstance(node, ast.Call) and ast.unparse(node.func) in ("isinstance", "issubclass")
        if asks or isinstance(node, ast.Compare | ast.MatchClass):
            for inner in ast.walk(node):
                yield from (getattr(inner, field, None) for field in ("id", "attr"))
                if isinstance(inner, ast.Constant):
                    yield inner.value


def test_no_algorithm_tests_for_a_built_in_part():
    parts = built_in(jh.Kernel) | built_in(jh.Baseline) | built_in(jh.Marks) | built_in(jh.Spread)
    assert {"Exponential", "PiecewiseLinear", "Constant", "Magnitudes"} <= parts
    assert parts & set(classes_asked_for(ast.parse("type(kernel) is jh.Exponential")))
    for module, tree in TREES.items():
        if not module.startswith(("jhawkes.models", "jhawkes.io.saving")):
            assert not parts & set(classes_asked_for(tree)), module


def test_a_private_member_of_a_process_is_one_that_some_kind_replaces():
    replaced = {name for kind in descendants(jh.Process) for name in vars(kind)}
    private = {name for name in vars(jh.Process) if name[0] == "_" and name[1] != "_"}
    assert private - replaced - set(jh.Process.__dataclass_fields__) == {"_leading_shape"}
