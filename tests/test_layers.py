"""Packages and folders import only those beneath them, and no module uses another's private names."""

import ast
import importlib
import inspect
from pathlib import Path

import networkx as nx
import pytest

ROOT = Path(__file__).parents[1]
TERMINAL_AND_FILES = {"click", "rich", "jinja2", "csv", "tomllib"}
FORBIDDEN = {
    "maps": {"neurons", "pulselock", *TERMINAL_AND_FILES},
    "neurons": {"pulselock", *TERMINAL_AND_FILES},
    "pulselock": {"scipy", "numba", "llvmlite"},
}
# The standard library's named tuples spell their public methods with an underscore.
NAMED_TUPLE_METHODS = {"_replace", "_asdict", "_make", "_fields"}
# These belong to other packages: os, numba and pyabf.
FOREIGN_NAMES = {"_exit", "_nrt", "_cache", "_rebuild", "_reduce", "_protocolSection", "_headerV1"}


@pytest.fixture(scope="module")
def source():
    """The syntax tree of each module, by its path."""
    files = [file for package in FORBIDDEN for file in (ROOT / package).rglob("*.py")]
    assert len(files) > 100
    return {file.relative_to(ROOT): ast.parse(file.read_text("utf-8")) for file in files}


def imported_modules(tree):
    """All that a module imports, also inside functions and for type checking."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "Imports are absolute, so that they can be searched for."
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if module_file(inner) else node.module


def module_file(module):
    """The path of one of our modules, or None for any other name."""
    path = Path(*module.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        # Listing the folder keeps a class apart from its module where file names ignore case.
        if (ROOT / file).exists() and path.name in [x.stem for x in (ROOT / path).parent.iterdir()]:
            return file
    return None


def circles(source):
    """Groups of folders that import each other. At each depth, a file counts as a folder of its own."""
    graph = nx.DiGraph()
    for file, tree in source.items():
        for target in filter(None, map(module_file, imported_modules(tree))):
            for depth in range(1, len(file.parts) + 1):
                ends = Path(*file.parts[:depth]), Path(*target.parts[:depth])
                if ends[0] != ends[1]:
                    graph.add_edge(*ends)
                    break
    groups = [group for group in nx.strongly_connected_components(graph) if len(group) > 1]
    return [sorted(map(str, group)) for group in groups if any(not x.suffix for x in group)]


def is_private(name):
    exempt = name in NAMED_TUPLE_METHODS | FOREIGN_NAMES
    return name.startswith("_") and not name.endswith("_") and not exempt


def private_uses(tree):
    """The line and name of each use of a private name that the module does not define."""
    defined, used = set(), []
    for node in ast.walk(tree):
        match node:
            case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
                defined.add(name)
            case ast.Name(id=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store()):
                defined.add(name)
            case ast.Attribute(attr=name) | ast.keyword(arg=str(name)):
                used.append((node.lineno, name))
            case ast.Call(
                func=ast.Name(id="getattr" | "hasattr"), args=[_, ast.Constant(name), *_]
            ):
                used.append((node.lineno, name))
            case ast.ImportFrom(names=aliases):
                used += [(node.lineno, alias.name) for alias in aliases]
    return [(line, name) for line, name in used if is_private(name) and name not in defined]


@pytest.mark.parametrize("package", FORBIDDEN)
def test_package_keeps_to_its_layer(package, source):
    violations = [
        (str(file), module)
        for file, tree in source.items()
        if file.parts[0] == package
        for module in imported_modules(tree)
        if module.partition(".")[0] in FORBIDDEN[package]
    ]
    assert violations == []


def test_no_folders_import_each_other(source):
    assert circles(source) == []


def test_a_circle_would_be_found(source):
    upwards = ast.parse("def late():\n    from neurons.circuits import circuit")
    circle = max(circles({**source, Path("neurons/engine/new.py"): upwards}), key=len)
    assert {str(Path("neurons/engine")), str(Path("neurons/circuits"))} <= set(circle)


def test_no_module_uses_the_private_names_of_another(source):
    uses = [
        f"{file}:{line} {name}"
        for file, tree in source.items()
        for line, name in private_uses(tree)
    ]
    assert uses == []


def test_no_class_overrides_a_private_member_from_another_module(source):
    overridden = []
    for file in source:
        if file.stem == "__main__":
            continue
        module = importlib.import_module(
            ".".join(file.with_suffix("").parts).removesuffix(".__init__")
        )
        for kind in vars(module).values():
            if not inspect.isclass(kind) or kind.__module__ != module.__name__:
                continue
            for base in kind.__mro__:
                if base.__module__ != kind.__module__ and module_file(base.__module__):
                    shared = vars(kind).keys() & vars(base).keys() - {"_abc_impl"}
                    overridden += [
                        f"{file} {kind.__name__}.{x}" for x in filter(is_private, shared)
                    ]
    assert overridden == []


@pytest.mark.parametrize(
    "code",
    ["model._equations", "from maps.arrays import _x", "getattr(a, '_x')", "self._inherited()"],
)
def test_a_private_use_would_be_found(code):
    assert len(private_uses(ast.parse(code))) == 1
