"""Print the names that the manual shows, for later releases to be checked against."""

import dataclasses
import enum
import importlib
import inspect
import json
import sys

MODULES = ["zolk", "zolk.prox", "zolk.plot", "zolk.reference", "zolk.timing"]


def parameters(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def describe(name, thing):
    """Yield each public name under this one, with its parameters or its value."""
    if isinstance(thing, enum.EnumMeta):
        yield from ((f"{name}.{member.name}", member.value) for member in thing)
        return
    yield name, parameters(thing) if callable(thing) else None
    if inspect.isclass(thing):
        fields = (
            [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
        for member in sorted({*fields, *dir(thing)}):
            if not member.startswith("_"):
                yield from describe(f"{name}.{member}", getattr(thing, member, None))


def interface():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            found.update(describe(f"{module.__name__}.{name}", getattr(module, name)))
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in interface().items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
