"""A run as plain data, and back. docs/checkpoint-format.md describes the fields."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._problem.penalty import Penalty
from zolk._problem.problem import Problem
from zolk.methods import NAMED

if TYPE_CHECKING:
    from collections.abc import Iterator

    from zolk._kernels.part import Part
    from zolk._run.archive import Arrays, Header
    from zolk._run.run import Run

_SEPARABLE = {"lower": "bounds", "upper": "bounds", "l1": "prox", "l2": "prox"}


def capture(run: Run) -> tuple[Header, Arrays]:
    settings, arrays = _describe(run.problem)
    states, layout = {}, {}
    pieces: dict[str, list[Any]] = {"reals": [], "indices": []}
    for path, part in _walk(run.method):
        if hasattr(part, "state"):
            states[path] = part.state
        for name, view in part.arrays().items():
            values = _without_trailing_zeros(view)
            layout[f"{path}.{name}"] = len(values)
            pieces[_kind(values)].append(values)
    arrays |= {kind: np.concatenate(values) for kind, values in pieces.items()}
    if run.rows is not None:
        arrays["trace"] = np.array(run.rows, dtype=np.float64).reshape(-1, 4)
    header = {"problem": settings, "limits": run.limits.given, "asked": run.asked}
    return header | {"states": states, "layout": layout}, arrays


def restore(run: Run, header: Header, arrays: Arrays) -> None:
    """Fill a new run of the same problem."""
    parts = dict(_walk(run.method))
    views = {
        f"{path}.{name}": view
        for path, part in parts.items()
        for name, view in part.arrays().items()
    }
    if views.keys() != header["layout"].keys():
        raise ValueError("the arrays do not match the method")
    used = {"reals": 0, "indices": 0}
    for name, length in header["layout"].items():
        view, kind = views[name], _kind(views[name])
        view[:length] = arrays[kind][used[kind] : used[kind] + length]
        view[length:] = 0
        used[kind] += length
    for path, part in parts.items():
        if hasattr(part, "state"):
            part.state = header["states"][path]
    if run.rows is not None and "trace" in arrays:
        run.rows = [(int(a), int(b), c, d) for a, b, c, d in arrays["trace"].tolist()]
    run.asked = header["asked"]


def differences(problem: Problem, header: Header, arrays: Arrays) -> list[str]:
    """Name the arguments in which a saved problem differs from this one."""
    settings, own = _describe(problem)
    names = [name for name, value in settings.items() if header["problem"][name] != value]
    for name, array in own.items():
        if name not in arrays or not np.array_equal(array, arrays[name]):
            names.append("x0" if name == "x0" else _SEPARABLE.get(name, "prox"))
    return ["x0"] if "x0" in names else sorted(set(names))


def saved_problem(header: Header, arrays: Arrays, operator: Any) -> Problem:
    """Rebuild the problem, around the user's own operator if it had one."""
    settings = header["problem"]
    penalty = Penalty(arrays["x0"].shape)
    for name in _SEPARABLE:
        getattr(penalty, name)[:] = arrays[name]
    penalty.coupled = settings["prox"]
    penalty.data = {name[5:]: array for name, array in arrays.items() if name.startswith("prox.")}
    penalty.operator = operator
    name, fields = settings["method"]
    method = dataclasses.replace(NAMED[name], **fields)
    return Problem(arrays["x0"], penalty, method, settings["tol"], settings["noise"])


def _describe(problem: Problem) -> tuple[Header, Arrays]:
    penalty, method = problem.penalty, problem.method
    name = next(name for name, default in NAMED.items() if isinstance(method, type(default)))
    settings = {
        "method": [name, dataclasses.asdict(method)],
        "prox": penalty.coupled,
        "tol": problem.tol,
        "noise": problem.noise,
    }
    arrays = {"x0": problem.x0} | {name: getattr(penalty, name) for name in _SEPARABLE}
    return settings, arrays | {f"prox.{name}": value for name, value in penalty.data.items()}


def _walk(part: Part, path: str = "method") -> Iterator[tuple[str, Part]]:
    yield path, part
    for name, child in part.parts().items():
        yield from _walk(child, f"{path}.{name}")


def _kind(values: Any) -> str:
    return "reals" if values.dtype.kind == "f" else "indices"


def _without_trailing_zeros(values: Any) -> Any:
    used = values.view(np.int64) != 0  # by bits, to keep -0.0
    return values[: len(used) - used[::-1].argmax() if used.any() else 0]
