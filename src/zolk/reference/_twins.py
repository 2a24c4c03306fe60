"""A numpy twin of each coupled term alone, by other algorithms than the compiled ones."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._problem.rows import matrix_of
from zolk.reference._polyhedron import polyhedron

if TYPE_CHECKING:
    from collections.abc import Iterator

    from zolk._input.checks import Array
    from zolk._problem.penalty import Penalty


class Twin:
    """A coupled term in numpy, as a user would write it. `kind` and `data` are a `Coupled`'s."""

    def __init__(self, kind: str, data: dict[str, Any]) -> None:
        self.kind = kind
        self.data = data

    def __call__(self, x: Array) -> float:
        """Return the term's value at a feasible point."""
        data = self.data
        match self.kind:
            case "GroupL2" | "L2Norm":
                return float(data["weights"] @ np.sqrt(np.bincount(data["labels"], x.ravel() ** 2)))
            case "TotalVariation":
                return float(data["weight"] * np.abs(np.diff(x, axis=data["axis"])).sum())
            case "CentredL1":
                return float(data["weight"] @ np.abs(x.ravel() - data["center"]))
        return 0.0

    def prox(self, x: Array, step: float) -> Any:
        v = x.ravel()
        data = self.data
        offset = v - data.get("center", 0)
        match self.kind:
            case "Simplex":
                return simplex(v, data["upper"][0])
            case "Linear":
                return polyhedron(v, matrix_of(data).dense(v.size), data["lower"], data["upper"])
            case "CentredL1":
                return v - offset.clip(-step * data["weight"], step * data["weight"])
            case "CentredL1Ball":
                if np.abs(offset).sum() <= data["radius"]:
                    return v
                return data["center"] + np.sign(offset) * simplex(np.abs(offset), data["radius"])
            case "L2Ball":
                return v - offset * (1 - data["radius"] / max(data["radius"], _norm(offset)))
            case "TotalVariation":
                return np.apply_along_axis(total_variation, data["axis"], x, step * data["weight"])
        norms = np.sqrt(np.bincount(data["labels"], v**2))
        kept = np.maximum(norms - step * data["weights"], 0) / np.where(norms, norms, 1)
        return v * kept.take(data["labels"])


def twins_of(penalty: Penalty) -> Iterator[Twin]:
    """Yield those of all the built-in coupled terms."""
    if penalty.has_l1_ball:
        centre = 0.0 if penalty.kink is None else penalty.kink
        yield Twin("CentredL1Ball", {"radius": penalty.data["radius"], "center": centre})
    for kind, data, operator in penalty.terms:
        if kind == "TotalVariation":
            axes = [axis for axis, length in enumerate(penalty.shape) if length > 1]
            yield from (Twin(kind, data | {"axis": axis}) for axis in axes)
        elif kind == "Linear" and penalty.linear_terms == [("Simplex", 1)]:
            yield Twin("Simplex", data)
        elif kind != "L1Ball" and operator is None:
            yield Twin(kind, data)


def _norm(v: Array) -> float:
    return float(np.linalg.norm(v))


def simplex(v: Array, total: float) -> Array:
    shifts = (np.cumsum(np.sort(v)[::-1]) - total) / np.arange(1, len(v) + 1)
    return np.maximum(v - float(shifts.max()), 0)


def total_variation(v: Array, weight: float) -> Array:
    """Follow the solution from weight 0. Plateaus move linearly, and only ever merge."""
    starts = np.flatnonzero(np.diff(v, prepend=np.nan) != 0)
    while True:
        sizes = np.diff(starts, append=len(v))
        signs = np.sign(v[starts[1:]] - v[starts[1:] - 1])
        means = np.add.reduceat(v, starts) / sizes
        speeds = np.diff(signs, prepend=0, append=0) / sizes
        closing = -signs * np.diff(speeds)
        meetings = np.full(len(starts), np.inf)
        np.divide(signs * np.diff(means), closing, out=meetings[1:], where=closing > 0)
        if meetings.min() > weight:
            return np.repeat(means + weight * speeds, sizes)
        starts = np.delete(starts, meetings.argmin())
