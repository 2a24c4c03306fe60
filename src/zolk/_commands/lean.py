"""An iteration of Algorithm 1 in as little numpy as will do: the yardstick for the C path.

It checks nothing, never stops, and keeps its first reference gradient, all of which favours it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from zolk._input.checks import Array
    from zolk._run.plan import Plan
    from zolk.reference._psi import Psi


def iterations(
    f: Callable[[Array], float], w: Array, G: Array, plan: Plan, psi: Psi
) -> Iterator[Array]:
    """Yield y after each iteration. G is the gradient at w, and psi must be separable."""
    theta = plan.theta
    eta_sigma = plan.mu_f / (3 * theta * plan.M)
    pull = eta_sigma / (1 + eta_sigma)
    t = 1 / (3 * theta * plan.M * (1 + eta_sigma))
    correct = _along_directions if plan.sphere else _along_coordinates
    draws = _draws(len(w), plan)
    shift = t * G
    threshold = t * psi.l1
    least = -threshold
    factor = 1 / (1 + t * psi.l2)
    is_sparse = psi.l1.any()
    half_w = w / 2
    y = z = w
    while True:
        x = theta * z + half_w + (0.5 - theta) * y
        v = z - shift
        if pull:
            v += pull * (x - z)
        correct(f, x, G, next(draws), plan.beta, t * len(w) / plan.batch, v)
        if is_sparse:
            v -= np.minimum(np.maximum(v, least), threshold)
        z_next = np.minimum(np.maximum(v * factor, psi.lower), psi.upper)
        y = x + theta * (z_next - z)
        z = z_next
        yield y


def _draws(d: int, plan: Plan) -> Iterator[Array | list[int]]:
    """Coordinates come from one shuffle for many iterations, which saves numpy's calls."""
    rng = np.random.default_rng(0)
    b = plan.batch
    while plan.sphere:
        yield rng.standard_normal((b, d))
    while True:
        shuffled = rng.permutation(d).tolist()
        yield from (shuffled[first : first + b] for first in range(0, d - b + 1, b))


def _along_coordinates(
    f: Callable[[Array], float], x: Array, G: Array, S: Any, beta: float, gain: float, v: Array
) -> None:
    value = f(x)
    for i in S:
        kept = x[i]
        x[i] = kept + beta
        v[i] -= gain * ((f(x) - value) / beta - G[i])
        x[i] = kept


def _along_directions(
    f: Callable[[Array], float], x: Array, G: Array, S: Any, beta: float, gain: float, v: Array
) -> None:
    value = f(x)
    for u in S:
        u /= np.sqrt(u @ u)
        v -= gain * ((f(x + beta * u) - value) / beta - G @ u) * u
