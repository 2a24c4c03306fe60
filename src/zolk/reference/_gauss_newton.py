"""A fit of smooth, exact residuals. docs/algorithm.md has this loop as pseudocode.

The numbers here and in `_secants.py` are those of the compiled method.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zolk.reference._differences import first_size
from zolk.reference._model import minimise_model
from zolk.reference._quasi_newton import has_converged
from zolk.reference._secants import Secants, units
from zolk.result import Status

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk.reference._loss import Loss
    from zolk.reference._psi import Psi
    from zolk.reference._run import Run

_EPS = float(np.finfo(float).eps)


class Point(NamedTuple):
    """A point with its residuals, f and F."""

    x: Array
    r: Array
    f: float
    value: float  # F


class Known:
    """What is known of the residuals around the iterate."""

    def __init__(self, run: Run, loss: Loss, evaluate: Callable[[Array], Point], at: Point) -> None:
        self.psi = run.psi
        self.loss = loss
        self.evaluate = evaluate
        self.at = at
        self.model = Secants(len(at.x))
        self.size = first_size(run.psi, at.x)
        self.metric = self.effect = np.ones(len(at.x))
        self.terms = 0.0
        self.measure()

    def measure(self) -> None:
        """Take forward differences, whose intervals balance rounding against bias."""
        x, r, psi = self.at.x, self.at.r, self.psi
        span = self.terms / np.sqrt(self.metric) if self.terms else self.size
        size = np.maximum(np.abs(x), np.clip(span, 1e-3 * self.size, self.size))
        self.h = size * np.sqrt(_EPS * np.clip(span / size, 1, _EPS**-0.5))
        self.h = np.where(x + self.h <= psi.upper, self.h, -self.h)
        J = np.zeros((len(r), len(x)))
        for i in psi.free:
            probe = self.evaluate(x + self.h * (np.arange(len(x)) == i))
            J[:, i] = (probe.r - r) / (probe.x[i] - x[i])
            self.model.add(x, r, probe.x, probe.r)
        self.measured: Array | None = J
        self.steps = 0
        self.arrive(self.at)

    def learn(self, trial: Point) -> None:
        self.model.add(self.at.x, self.at.r, trial.x, trial.r)
        self.steps += 1

    def refit(self) -> None:
        unit = units(np.maximum(self.size, np.abs(self.at.x)), self.effect)
        self.model.fit(self.at.x, self.at.r, unit, self.measured)

    def arrive(self, at: Point) -> None:
        self.at, self.x, self.measured = at, at.x, self.measured if at is self.at else None
        self.refit()
        self.g, self.B = self.loss.linearise(at.r, self.model.J)
        self.metric = np.maximum(np.diag(self.B), 1e-280)
        self.effect = np.sqrt(np.diag(self.B))
        self.terms = float(np.sqrt(2 * at.f + self.metric @ at.x**2))
        spread = self.terms * (2 * at.f / len(at.r)) ** 0.5
        self.rounding = _EPS * max(at.f, spread, _EPS * self.terms**2)


def gauss_newton(run: Run, loss: Loss, residuals: Callable[[], Array]) -> Status:
    """`residuals` gives those of the last evaluation."""
    psi = run.psi

    def evaluate(x: Array) -> Point:
        f = run.evaluate(x)
        return Point(x, residuals(), f, f + psi(x))

    at = evaluate(run.start)
    run.arrive(at.x, at.f)
    known = Known(run, loss, evaluate, at)
    with np.errstate(all="ignore"):  # A variable may have no effect.
        radius = np.fmin(1.6 * first_size(psi, at.x), 0.3 * (2 * at.f) ** 0.5 / known.effect)
    radius = np.maximum(radius, 1e-290)
    reach = 2.0
    predicted = 0.0
    while True:
        before = predicted
        predicted = minimise_model(psi, at.x, known.g, damped(known.B, 0 * radius)).predicted
        converged = has_converged(run, known, predicted)
        end, reach = (None, reach) if converged else search(known, radius, reach)
        if end is None:
            if known.measured is not None:
                return Status.CONVERGED if converged else Status.STALLED
            known.measure()
            continue

        gain = at.value - end.value
        radius = np.maximum(radius, 3 * np.abs(end.x - at.x))
        at = end
        run.arrive(at.x, at.f)
        # Once steps gain little, the gradient is mostly J's error times the residuals.
        is_slow = gain < min(0.1 * at.f, 1e-8 * (run.first_value - at.value))
        rate = predicted / before if predicted < before else 1
        may_end = has_converged(run, known, rate**2 * predicted)
        if is_slow or may_end or known.steps + 3 + len(at.x) >= known.model.memory:
            known.at = at
            known.measure()
        else:
            known.arrive(at)


def search(known: Known, radius: Array, reach: float) -> tuple[Point | None, float]:
    """Return a better point or None, and the share of the radii that the next step may take."""
    at, measured = known.at, known.measured is not None
    for _ in range(40 if measured else 3):
        best = stop_short(known, descend(known, radius, reach))
        if not at.value - best.value > known.rounding:
            break
        trial = known.evaluate(best.x)
        length = float(np.linalg.norm((best.x - at.x) / radius))
        ratio = (at.value - trial.value) / (at.value - best.value)
        is_wild = trial.f >= 100 * at.f
        if ratio > 0.75:
            reach = max(reach, 2 * length)
        elif is_wild:
            reach = 0.1 * length
        elif ratio < 0.1:  # A stale Jacobian can fail on any step, so that says less of the region.
            reach = max(0.5 * length, 0 if measured else 0.1 * reach)
        if ratio > 0 or not is_wild:
            known.learn(trial)
        if ratio > 0:
            return trial, reach
        known.refit()
    return None, reach


def stop_short(known: Known, best: Point) -> Point:
    """Take a variable only half way to a bound, if the step promises much."""
    at, psi = known.at, known.psi
    lands = (best.x != at.x) & ((best.x == psi.lower) | (best.x == psi.upper))
    if not (lands.any() and psi.separable and at.value - best.value > 0.1 * at.f):
        return best
    x = np.where(lands, (at.x + best.x) / 2, best.x)
    r = known.model.predict(x)[0]
    short = Point(x, r, known.loss(r), known.loss(r) + psi(x))
    return short if short.value < at.value else best


def descend(known: Known, radius: Array, reach: float) -> Point:
    """Return the best point of a few Gauss-Newton steps on the curved model."""
    at = best = known.at
    while best is at and reach > _EPS:
        now = at
        J = known.model.J
        lengths = []
        for _ in range(4):
            g, B = known.loss.linearise(now.r, J)
            x = within_region(known.psi, at.x, now.x, g, B, radius, reach)
            r, J = known.model.predict(x)
            last = now
            now = Point(x, r, known.loss(r), known.loss(r) + known.psi(x))
            best = min(best, now, key=lambda point: point.value)
            lengths.append(float(np.linalg.norm((x - at.x) / radius)))
            if abs(last.value - now.value) <= 1e-3 * min(at.value - best.value, best.f):
                break
        reach = lengths[0] / 2
    return best


def within_region(
    psi: Psi, centre: Array, x: Array, g: Array, B: Array, radius: Array, reach: float
) -> Array:
    """Minimise the model at x, with a pull to the centre that Newton's method finds (More)."""
    damping = 0.0
    low = 0.0
    high = np.inf
    metric = radius**-2
    for _ in range(30):
        A = damped(B, damping * metric)
        s = minimise_model(psi, x, g + damping * metric * (x - centre), A).point - centre
        length = float(np.sqrt(metric @ s**2))
        if length > 1.1 * reach:
            low = damping
        elif damping > 0 and length < reach / 1.1:
            high = damping
        else:
            break
        end = centre + s
        free = (psi.lower < end) & (end < psi.upper) & ((end != 0) | (psi.l1 == 0))
        pull = (metric * s)[free]
        shrinkage = pull @ np.linalg.solve((A + np.diag(psi.l2))[np.ix_(free, free)], pull)
        damping += (length / reach - 1) * length**2 / (shrinkage or np.nan)
        if not low < damping < high:
            enough = max(float(np.linalg.norm(g * radius)) / reach, 10 * low)
            damping = enough if high == np.inf else max(0.01 * high, (low * high) ** 0.5)
    return centre + s * (1 if length <= 1.1 * reach else reach / length)


def damped(B: Array, damping: Array) -> Array:
    """Add at least what keeps the matrix definite."""
    A: Array = B + np.diag(np.maximum(damping, 4 * _EPS * len(B) * np.diag(B) + 1e-280))
    return A
