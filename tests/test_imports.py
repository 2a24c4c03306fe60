"""Imports go one way: down the layers of docs/architecture.md, and never in a circle."""

import graphlib
import re
from pathlib import Path

import zolk

PACKAGE = Path(zolk.__file__).parent
IMPORT = re.compile(
    r"^ *(?:from (zolk[\w.]*) c?import (\([^)]*\)|.*)|c?import (zolk[\w.]*))", re.MULTILINE
)
SOURCES = [p for p in PACKAGE.rglob("*") if p.suffix in (".py", ".pyi", ".pyx", ".pxd", ".pxi")]
# From the bottom up. A name stands for that module, or for all that is in that folder.
LAYERS = """
    _extras _kernels _input _prox _oracle _core _models _stop _solvers
    methods constraint result _problem prox
    _run _run.parallel _run.checkpoint _many _api reference timing plot _commands __main__ __init__
""".split()  # noqa: SIM905


def name_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


def layer_of(name):
    return max(i for i, layer in enumerate(LAYERS) if f"{name}.".startswith(f"{layer}."))


def imports_of(path):
    modules = {name_of(source) for source in SOURCES}
    found = set()
    for source, names, whole in IMPORT.findall(path.read_text()):
        named = {f"{source}.{word}".removeprefix("zolk.") for word in re.findall(r"\w+", names)}
        found |= (named & modules) or {(source or whole).removeprefix("zolk.")}
    return {"__init__" if name == "zolk" else name for name in found}


def test_no_folder_imports_from_one_above_it():
    pairs = [(name_of(path), name) for path in SOURCES for name in imports_of(path)]
    assert ("_solvers.guard", "_models.models") in pairs
    assert [(user, used) for user, used in pairs if layer_of(used) > layer_of(user)] == []


def test_there_is_no_import_circle():
    compiled_into = {
        (path.parent / part).resolve(): path
        for path in PACKAGE.rglob("*.pyx")
        for part in re.findall(r'^include "(.*)"', path.read_text(), re.MULTILINE)
    }
    graph = {}
    for path in SOURCES:
        module = name_of(compiled_into.get(path.resolve(), path))
        graph.setdefault(module, set()).update(imports_of(path) - {module})
    assert "_run.checkpoint.format1" in graph["_run.checkpoint.migration"]
    assert "_models.models" in graph["_solvers.solvers"]
    graphlib.TopologicalSorter(graph).prepare()
