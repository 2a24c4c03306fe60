"""The problem in a checkpoint: what must not change when a run resumes."""

from __future__ import annotations

import dataclasses
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input import checks
from zolk._problem import rows
from zolk._problem.constraints import KINDS, Entry, evaluated, limits_of
from zolk._problem.misfit import Misfit, read_misfit
from zolk._problem.options import Options
from zolk._problem.penalty import Coupled, Penalty
from zolk._problem.problem import Problem
from zolk._run.checkpoint.contents import require_like
from zolk.methods import NAMED, name_of

if TYPE_CHECKING:
    from zolk._run.checkpoint.contents import Arrays, Header

_SEPARABLE = {"lower": "bounds", "upper": "bounds", "l1": "prox", "l2": "prox"}
_CENTRES = ("kink", "centre")
_OPTIONAL = {
    "max_step": "max_step",
    "scale": "scale",
    "kink": "prox",
    "centre": "prox",
    "prox.radius": "prox",
}
_NAMES = _SEPARABLE | _OPTIONAL | {"limits": "constraints"}
_PROX = "prox."
_PLUS = " + "

# The shapes of each coupled term's arrays. "d" counts the variables, and "m" groups.
_COUPLED: dict[str, dict[str, tuple[str | int, ...]]] = {
    "Custom": {},
    "L2Norm": {"labels": ("d",), "weights": (1,)},
    "GroupL2": {"labels": ("d",), "weights": ("m",)},
    "TotalVariation": {"weight": ()},
    "L2Ball": {"radius": (), "center": ("d",)},
    "L1Ball": {"radius": ()},
    "CentredL1": {"weight": ("d",), "center": ("d",)},
    "CentredL1Ball": {"radius": (), "center": ("d",)},
}
_LINEAR = ("starts", "indices", "entries", "lower", "upper")


def describe(problem: Problem) -> tuple[Header, Arrays]:
    penalty, method, misfit = problem.penalty, problem.method, problem.misfit
    settings = {
        "method": [name_of(method), dataclasses.asdict(method)],
        "prox": _PLUS.join(term.kind for term in penalty.terms) or None,
        "tol": problem.tol,
        "noise": problem.noise,
        "n_samples": problem.n_samples,
        "seeded": problem.seeded,
        "residuals": misfit and list(misfit.shape),
        "loss": misfit.loss if misfit else "linear",
        "f_scale": misfit.f_scale if misfit else 1.0,
        "covariance": problem.covariance,
        "constraints": [[entry.kind, entry.size, entry.first] for entry in problem.constraints],
        "keep_feasible": penalty.is_kept,
        "offset": penalty.offset,
    }
    arrays = {"x0": problem.x0} | {name: getattr(penalty, name) for name in _SEPARABLE}
    if penalty.kink is not None:
        arrays |= {name: getattr(penalty, name) for name in _CENTRES}
    if problem.constraints:
        arrays["limits"] = np.array(limits_of(problem.constraints))
    if problem.max_step is not None:
        arrays["max_step"] = problem.max_step
    if problem.scale is not None:
        arrays["scale"] = problem.scale
    return settings, arrays | _term_arrays(penalty)


def _prefix(k: int) -> str:
    return f"{_PROX}{k}." if k else _PROX


def _term_arrays(penalty: Penalty) -> Arrays:
    return {
        _prefix(k) + name: value
        for k, term in enumerate(penalty.terms)
        for name, value in term.data.items()
    }


def differences(problem: Problem, settings: Header, arrays: Arrays) -> list[str]:
    """Name the arguments in which a saved problem differs from this one."""
    own_settings, own_arrays = describe(problem)
    names = [name for name, value in own_settings.items() if settings[name] != value]
    for name, array in own_arrays.items():
        if name not in arrays or not np.array_equal(array, arrays[name]):
            names.append("prox" if name.startswith(_PROX) else _NAMES.get(name, name))
    names += [_OPTIONAL[name] for name in _OPTIONAL.keys() & arrays.keys() - own_arrays.keys()]
    return ["x0"] if "x0" in names else sorted(set(names))


def have_equal_terms(a: Penalty, b: Penalty) -> bool:
    """Whether two penalties are the same, apart from their bounds and the user's operators."""
    if [term.kind for term in a.terms] != [term.kind for term in b.terms]:
        return False
    pairs = [(a.l1, b.l1), (a.l2, b.l2), (a.kink, b.kink), (a.centre, b.centre)]
    left, right = _term_arrays(a), _term_arrays(b)
    pairs += [(left.get(name), right.get(name)) for name in left | right]
    return all(np.array_equal(*pair) for pair in pairs)  # type: ignore[arg-type]


def have_equal_limits(given: tuple[Entry, ...], saved: tuple[Entry, ...]) -> bool:
    """One that is `given` may have a single pair of limits for all its values."""
    return [entry.kind for entry in given] == [entry.kind for entry in saved] and all(
        a.lower.size in (1, b.size) and (a.lower == b.lower).all() and (a.upper == b.upper).all()
        for a, b in zip(evaluated(given), evaluated(saved), strict=True)
    )


def refusal(path: str, reason: str) -> ValueError:
    return ValueError(
        f"checkpoint {path} is from another problem: {reason}. Only the limits may change; use "
        "another path to start afresh"
    )


def rebuild(settings: Header, arrays: Arrays) -> Problem:
    """Return the saved problem. If it had the user's own prox, the caller must add that."""
    x0 = checks.array(arrays["x0"], "x0")
    require_like(x0, arrays["x0"], "x0")
    if x0.size == 0:
        raise ValueError("x0 is empty")
    penalty = Penalty(x0.shape)
    for name in _SEPARABLE:
        require_like(penalty.l1, arrays[name], name)
    lower, upper = (checks.array(arrays[name], name, finite=False) for name in ("lower", "upper"))
    penalty.restrict(lower, upper, "bounds")
    penalty.l1 = checks.array(arrays["l1"], "l1")
    penalty.l2 = checks.array(arrays["l2"], "l2")
    kinds = [] if settings["prox"] is None else str(settings["prox"]).split(_PLUS)
    if {"Linear", "L1Ball"}.intersection(kinds[1:]):
        raise ValueError("only the first term of prox can be Linear or L1Ball")
    penalty.terms = [
        Coupled(kind, _coupled(kind, arrays, _prefix(k), x0.size)) for k, kind in enumerate(kinds)
    ]
    if penalty.kind == "Linear":
        penalty.row_count = len(penalty.data["lower"])
        penalty.linear_terms = [("Linear", penalty.row_count)]
    if "kink" in arrays:
        for name in _CENTRES:
            require_like(penalty.l1, arrays[name], name)
        penalty.kink, penalty.centre = (checks.array(arrays[name], name) for name in _CENTRES)
    penalty.offset = checks.real(settings["offset"], "offset")
    penalty.is_kept = checks.flag(settings["keep_feasible"], "keep_feasible")
    if penalty.is_kept and penalty.kind != "Linear":
        raise ValueError("keep_feasible needs linear constraints")
    name, fields = settings["method"]
    options = Options(
        tol=settings["tol"],
        method=dataclasses.replace(NAMED[name], **fields),
        noise=settings["noise"],
        max_step=arrays.get("max_step"),
        scale=arrays.get("scale"),
        n_samples=settings["n_samples"],
        seeded=settings["seeded"],
        misfit=read_fit(settings),
        covariance=settings["covariance"],
    )
    return Problem(x0, penalty, options, read_entries(settings, arrays))


def read_entries(settings: Header, arrays: Arrays) -> tuple[Entry, ...]:
    """Return the constraints, without their functions."""
    entries = []
    start = 0
    for kind, size, first in settings["constraints"]:
        size, first = checks.whole(size, "constraints", 0), checks.whole(first, "constraints", 0)
        if kind not in KINDS:
            raise ValueError(f"a constraint cannot be of the kind {kind!r}")
        end = start + size * (kind != "linear")
        low, high = arrays["limits"][:, start:end]
        if len(low) != end - start:
            raise ValueError("limits must have a column for each value of the constraints")
        lower, upper = rows.read_limits(low, high, end - start, "limits")
        entries.append(Entry(kind, size, lower, upper, first=first))
        start = end
    return tuple(entries)


def read_fit(settings: Header) -> Misfit | None:
    if settings["residuals"] is None:
        return None
    shape = tuple(checks.whole(n, "residuals", 1) for n in settings["residuals"])
    misfit = read_misfit(math.prod(shape), settings["loss"], settings["f_scale"])
    return misfit and misfit._replace(shape=shape)


def _coupled(kind: str, arrays: Arrays, prefix: str, d: int) -> dict[str, Any]:
    """Return a coupled term's arrays. The compiled proxes trust their shapes and labels."""
    if kind == "Linear":
        ball = _coupled("L1Ball", arrays, prefix, d) if _PROX + "radius" in arrays else {}
        return _linear({name: arrays[_PROX + name] for name in _LINEAR}, d) | ball
    data = {name: arrays[prefix + name] for name in _COUPLED[kind]}
    m = max(1, np.size(data.get("weights", 0)))
    for name, axes in _COUPLED[kind].items():
        shape = tuple(d if n == "d" else m if n == "m" else int(n) for n in axes)
        dtype = np.intp if name == "labels" else np.float64
        require_like(np.broadcast_to(dtype(0), shape), data[name], prefix + name)
        checks.array(data[name], prefix + name)
    if "labels" in data and not np.array_equal(np.unique(data["labels"]), np.arange(m)):
        raise ValueError("prox.labels must number the groups")
    return data


def _linear(data: dict[str, Any], d: int) -> dict[str, Any]:
    m = max(1, data["lower"].size)
    n = data["entries"].size
    for name, size in zip(_LINEAR, (m + 1, n, n, m, m), strict=True):
        dtype = np.intp if name in ("starts", "indices") else np.float64
        require_like(np.broadcast_to(dtype(0), size), data[name], _PROX + name)
    rows.read_limits(data["lower"], data["upper"], m, "prox")
    checks.array(data["entries"], "prox.entries")
    starts, indices = data["starts"], data["indices"]
    if starts[0] != 0 or starts[-1] != n or (starts[1:] < starts[:-1]).any():
        raise ValueError("prox.starts must rise from 0 to the number of entries")
    places = rows.matrix_of(data).lines() * d + indices
    if (indices < 0).any() or (indices >= d).any() or (places[1:] <= places[:-1]).any():
        raise ValueError("prox.indices must name variables, in rising order within each row")
    return data
