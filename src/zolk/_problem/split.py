"""Cuts psi into terms that each have an exact prox."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING

import numpy as np

from zolk._problem.penalty import Coupled, Penalty

if TYPE_CHECKING:
    from collections.abc import Iterator


def split(penalty: Penalty) -> list[Penalty]:
    """Return penalties that add up to this one. The last has its separable part and its rows."""
    terms = penalty.terms
    if penalty.size not in penalty.shape:
        terms = [piece for term in terms for piece in _by_axis(term, penalty.shape)]
    if not terms or (len(terms) == 1 and _joins(terms[0], penalty)):
        return [penalty]
    terms = terms.copy()
    last = copy.copy(penalty)
    joined = next((k for k, term in enumerate(terms) if _joins(term, penalty)), None)
    last.terms = [] if joined is None else [terms.pop(joined)]
    return [*(_alone(term, penalty.shape) for term in terms), last]


def _by_axis(term: Coupled, shape: tuple[int, ...]) -> Iterator[Coupled]:
    """Total variation is exact along one axis, whose neighbours lie a `gap` apart."""
    if term.kind != "TotalVariation":
        yield term
        return
    axes = [axis for axis, length in enumerate(shape) if length > 1]
    for axis in reversed(axes):
        line = {"length": shape[axis], "gap": math.prod(shape[axis + 1 :])}
        yield Coupled(term.kind, term.data | line)


def _joins(term: Coupled, penalty: Penalty) -> bool:
    """Whether this term and the separable part have an exact prox together."""
    if term.operator is not None:  # A squared L2 that all variables share only rescales its input.
        is_ridge = not (penalty.l1.any() or np.ptp(penalty.l2))
        return is_ridge and not penalty.is_bounded and penalty.kink is None
    if term.kind in ("Linear", "L1Ball", "L2Ball"):
        return True
    is_shifted = penalty.kink is not None and penalty.kink.any()
    return not (is_shifted or term.kind.startswith("Centred"))


def _alone(term: Coupled, shape: tuple[int, ...]) -> Penalty:
    penalty = Penalty(shape)
    if term.kind == "CentredL1":
        penalty.add_l1(term.data["weight"], term.data["center"])
    elif term.kind == "CentredL1Ball":
        penalty.add_l1_ball(float(term.data["radius"]), term.data["center"])
    else:
        penalty.terms = [term]
    return penalty
