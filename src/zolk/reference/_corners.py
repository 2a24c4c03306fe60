"""The probes of the subspace method in numpy: their signs, their sizes and their interval."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk.reference._run import Run

_EPS = float(np.finfo(float).eps)


class Corners:
    """Evaluates f at random corners of a small box around a point."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.size = _sizes(run)
        self.misfit = 0.0
        self.reseed()

    def reseed(self) -> None:
        seed = self.run.draws.words.random_raw() >> 32
        self.run.sample = seed if self.run.problem.seeded else None

    def draw(self, x: Array, h: float, count: int, held: float) -> tuple[Array, Array]:
        """Return the box's centre, and directions in the scaled variables. f gets a fresh seed."""
        psi = self.run.psi
        self.reseed()
        signs = _signs(self.run.draws.words.random_raw() >> 11, count, x.size)
        is_held = (x == psi.lower) | (x == psi.upper) | ((x == 0) & psi.is_kinked)
        room = (psi.upper - psi.lower) / (2 * h * self.size)
        amplitude = np.where(is_held, held, 1) * np.minimum(room, 1)
        radius = h * amplitude * self.size
        return np.clip(x, psi.lower + radius, psi.upper - radius), signs * amplitude

    def values(self, centre: Array, moves: Array) -> Array:
        return np.array([self.run.call(self.run.clip(centre + self.size * u)) for u in moves])

    def find_interval(self, x: Array) -> float:
        """Go down until f is linear along the probes, or flat. In the second case, climb."""
        h = foot = 1e-4
        error, is_flat = self._rung(x, h)
        while not is_flat and error >= 0.1 and h > 1e-18:
            foot = h
            h /= 300
            error, is_flat = self._rung(x, h)
        if error < 0.1:
            return h
        is_flat = h == foot
        least, self.misfit = math.inf, 0.0
        for _ in range(8):
            foot *= 30 if is_flat else 4
            below = self.misfit
            error, is_flat = self._rung(x, foot, below)
            bends = self.misfit > 3 * below
            if error < (1 if bends else 1.2) * least or (not bends and least < 0.35 <= error):
                h, least = foot, error
            if least < 0.1 or (bends and least < 0.35 and error > 1.5 * least):
                break
        return h

    def _rung(self, x: Array, h: float, misfit: float = 0.0) -> tuple[float, bool]:
        """Return the error, and whether f is flat. `misfit` is that of the rung below."""
        centre, U = self.draw(x, h, 4, 1)
        if self.run.problem.seeded:
            self.run.call(centre)
        far, near = self.values(centre, h * U), self.values(centre, -h / 2 * U)
        self.misfit = max(misfit, (far + 2 * near).std(ddof=1))
        misfit = max(self.misfit, 4 * _EPS * np.abs(far).max())
        is_resolved = np.ptp(far) > 0 and np.ptp(near) > 0
        return misfit / far.std(ddof=1) if is_resolved else math.inf, np.ptp([far, near]) == 0


def _signs(key: int, count: int, d: int) -> Array:
    """SplitMix64 gives 64 signs in each word."""
    places = np.arange(1, count * -(-d // 64) + 1, dtype=np.uint64)
    z = np.uint64(key) + places * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    bits = (z[:, None] >> np.arange(64, dtype=np.uint64)) & np.uint64(1)
    return np.where(bits.reshape(count, -1)[:, :d], -1.0, 1.0)


def _sizes(run: Run) -> Array:
    """Shrink the magnitudes of x0 towards their geometric mean, as far as chance explains them."""
    magnitude = np.abs(run.start)
    width = run.psi.upper - run.psi.lower
    counts = magnitude > max(1e-20 * magnitude.max(), 1e-100)
    logs = np.log(magnitude[counts & (width > 0)])
    typical = np.full(magnitude.size, math.exp(logs.mean()) if logs.size else 1.0)
    if not run.psi.separable:
        return typical
    if logs.size:
        ratio = np.where(counts, magnitude / typical, 1)
        is_outlier = (ratio > 100) | (ratio < 1 / (100 * magnitude.size))
        size = typical * ratio ** np.where(is_outlier, 1, 1 - 2.5 / max(logs.var(), 2.5))
    else:
        size = np.where(np.isfinite(width), width, 1)
    return np.where(width > 0, np.minimum(size, width), typical)
