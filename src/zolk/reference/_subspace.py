"""The subspace method in numpy, for an f that repeats its values, at least under one seed."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from zolk.reference._corners import Corners
from zolk.reference._validation import Validation

if TYPE_CHECKING:
    from collections.abc import Iterator

    from zolk._input.checks import Array
    from zolk.reference._run import Run


class Memory:
    """The remembered gradient in the variables x / size, and the part of it that psi balances."""

    def __init__(self, run: Run, size: Array) -> None:
        self.psi = run.psi
        self.size = size
        self.gradient = self.balanced = np.zeros(size.size)
        self.agreement = self.strength = 0.0

    def update(self, U: Array, slopes: Array) -> float:
        """Keep what the slopes along U confirm, and then fit them. Return the norm of the rest."""
        U = U - U.mean(axis=0)
        rest = self.gradient - self.balanced
        slopes = slopes - slopes.mean() - U @ self.balanced
        self.agreement = 0.9 * self.agreement + slopes @ U @ rest
        self.strength = 0.9 * self.strength + (U @ rest) @ (U @ rest)
        rest *= np.clip(self.agreement / (self.strength or 1), 0, 1)
        misses = slopes - U @ rest
        rest += (misses @ misses) / ((misses @ U) @ (misses @ U) or 1) * (misses @ U)
        self.gradient = self.balanced + rest
        return float(np.linalg.norm(rest))

    def follow(self, x: Array, step: float) -> Array:
        v = x - step * self.size * self.gradient
        t = step * self.size**2
        end = self.psi.prox(v, t if self.psi.separable else t[0])
        self.balanced = (end - v) / (step * self.size)
        return end


def subspace(run: Run, count: int) -> Iterator[tuple[Array, float]]:
    """Yield the answer and F there, at the start and after each step of `count` slopes."""
    corners = Corners(run)
    memory = Memory(run, corners.size)
    x = run.start
    value = run.evaluate(x) + run.psi(x)
    best = value, x
    yield x, value
    run.call(x)  # The compiled method looks for noise here.
    h = corners.find_interval(x)
    step, validation, first = 0.0, None, value
    for k in itertools.count():
        centre, U = corners.draw(x, h, count + 1, 0.5 if k else 1)
        norm = memory.update(U, corners.values(centre, h * U) / h)
        unit = math.sqrt(len(run.free)) / (norm or 1)
        least = h * unit / math.sqrt(count) if norm else 0
        if validation is not None:
            x = validation.step(x, k, least)
            yield validation.answer
            continue
        seeded = run.problem.seeded
        base = run.call(x) + run.psi(x) if seeded else value
        trial = max(step or unit * min((30 if seeded else 1000) * h, max(h, 0.1)), least)
        if np.array_equal(memory.follow(x, trial), x):
            if seeded:
                corners.reseed()
                run.call(x)
            yield best[1], best[0]
            continue
        step, vertex, lowest = search(run, memory, x, base, trial, least, not step)
        if seeded:
            validation = Validation(corners, memory.follow, vertex, value)
            x = validation.step(x, k, least)
            yield validation.answer
            continue
        if lowest[0] < value:
            x = memory.follow(x, 0.7 * vertex)
            end = run.call(x) + run.psi(x), x
            best = min(best, lowest, end, key=_value)
            value, x = end if end[0] < value else best
        yield best[1], best[0]
        if best[0] < first:  # It looks again, once it has left the start.
            first = -math.inf
            run.call(x)


def search(
    run: Run, memory: Memory, x: Array, base: float, b: float, least: float, is_first: bool
) -> tuple[float, float, tuple[float, Array]]:
    """Bracket the least F. Return the next first trial, the best step and the lowest point."""
    points = []

    def change(step: float) -> float:
        end = memory.follow(x, step)
        points.append((run.call(end) + run.psi(end), end))
        return points[-1][0] - base

    a, at_a = b, change(b)
    b *= 2 if at_a < 0 else 0.5
    at_b = change(b)
    for _ in range(20 if is_first else 3):
        if b < a:
            factor = 0.25 if at_b >= 0 and b > least else 0
        elif run.problem.seeded:
            factor = 4 if at_b / b < 0.9 * at_a / a else 0
        else:
            factor = 4 if is_first and at_b < 1.8 * at_a else 2 if at_b < 1.2 * at_a else 0
        if not factor:
            break
        a, at_a, b, at_b = b, at_b, factor * b, change(factor * b)
    curvature = 2 * (at_b / b - at_a / a) / (b - a)
    vertex = a / 2 - at_a / (a * curvature) if curvature > 0 else math.inf
    if curvature <= 0 and min(at_a, at_b) >= 0:
        vertex = 0
    vertex = max(vertex, a / 4)
    farthest = max(a, b) * (10 if run.problem.seeded else 1)
    return min(vertex, 3 * a), min(vertex, farthest), min(points, key=_value)


def _value(point: tuple[float, Array]) -> float:
    return point[0]
