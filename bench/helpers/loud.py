"""Seeded problems under loud noise, some with walls and rough limits. The least F is 0, at `best`.

F(x0) is 1, so the `level` of the noise is a share of the first gap.
"""

import dataclasses
from collections.abc import Callable

import numpy as np

import zolk


def bowl(rng, d):
    root = np.linalg.qr(rng.normal(size=(d, d)))[0] * np.geomspace(1, 10 ** rng.uniform(0, 1.5), d)
    return lambda r: np.sum((r @ root) ** 2)


def banana(rng, d):
    steep, bend = rng.uniform(3, 30), rng.uniform(0.3, 1)
    return lambda r: r @ r + steep * np.sum((r[1::2] - bend * r[:-1:2] ** 2) ** 2)


def well(rng, d):
    """It levels off, as a probability does."""
    weights = rng.uniform(0.3, 3, d) / d
    return lambda r: 1 - 1 / (1 + weights @ r**2)


def waves(rng, d):
    weights, bonds = rng.uniform(0.5, 2, d), rng.uniform(0, 0.2, d - 1)
    return lambda r: weights @ (1 - np.cos(r)) + bonds @ (1 - np.cos(np.diff(r)))


def skewed(rng, d):
    rows = np.eye(d) + 0.3 * rng.normal(size=(d, d))
    return lambda r: np.sum(np.expm1(z := np.minimum(rows @ r, 300)) - z)


def cone(rng, d):
    rows = np.eye(d) + 0.3 * rng.normal(size=(d, d))
    return lambda r: np.abs(rows @ r).sum()


def gaussian(rng, level):
    return lambda F: F + level * rng.normal()


def relative(rng, level):
    """Its deviation falls to a tenth on the way."""
    return lambda F: (F + 0.1) * np.exp(0.6 * level * rng.normal() - (0.6 * level) ** 2 / 2)


def counted(rng, level):
    unit = level**2 / 2
    return lambda F: unit * rng.poisson(min((F + 1) / unit, 1e15))


def heavy(rng, level):
    return lambda F: F + level * rng.standard_t(3) / 3**0.5


SHAPES = (bowl, banana, well, waves, skewed, cone)
NOISES = (gaussian, relative, counted, heavy)
LIMITS = ("free", "free", "free", "bound", "L1", "wall", "limit")


@dataclasses.dataclass
class Problem:
    name: str
    x0: np.ndarray
    unit: np.ndarray
    level: float
    gap: Callable  # the exact F
    f: Callable
    lower: np.ndarray
    l1: np.ndarray
    kink: np.ndarray
    limit: Callable | None  # It must be at most 0.

    def options(self):
        options = {"prox": zolk.prox.Box(self.lower, np.inf)}
        if self.l1.any():
            options["prox"] += zolk.prox.L1(self.l1, center=self.kink)
        if self.limit:
            options["constraints"] = zolk.Constraint(self.limit, upper=0)
        return options

    def whole(self, x):
        """F as one noisy number, for a solver with no prox and no constraints."""
        if self.limit and self.limit(x) > 0:
            return np.nan
        return self.f(x) + self.l1 @ np.abs(x - self.kink)


def member(seed):
    rng = np.random.default_rng(seed)
    d = rng.integers(2, 11)
    shape, noise, kind = (items[rng.integers(len(items))] for items in (SHAPES, NOISES, LIMITS))
    unit = 10 ** rng.uniform(-0.7, 0.7, d)
    best = unit * rng.normal(size=d)
    start = rng.normal(size=d).clip(-2, 2)
    start[0] = abs(start[0]) + 0.1
    h = shape(rng, d)
    inward = np.eye(d)[0] if kind in ("bound", "L1") else start / np.linalg.norm(start)
    pull = 0 if kind == "free" else rng.uniform(0.2, 1) * h(start) / (inward @ start)
    first = h(start) + pull * (inward @ start)
    level = 10 ** rng.uniform(-3, 0)
    draw = noise(rng, level)

    def edge(x):
        """Above 0 outside a ball that touches `best`, or outside a plane through it."""
        r = (x - best) / unit
        return max(0.3 * (r @ r) / np.linalg.norm(start) - inward @ r, -2 * inward @ r)

    def gap(x):
        r = (x - best) / unit
        return (h(r) + pull * abs(inward @ r)) / first

    def f(x):
        r = (x - best) / unit
        if kind == "wall" and edge(x) > 0:
            return np.nan
        slope = 0 if kind == "L1" else pull * (inward @ r)
        return draw(max((h(r) + slope) / first, -0.09))

    return Problem(
        f"{seed}: {shape.__name__}, d = {d}, {kind}, {noise.__name__} {level:.0e}",
        best + unit * start,
        unit,
        level,
        gap,
        f,
        np.where((kind == "bound") & (inward == 1), best, -np.inf),
        (kind == "L1") * pull / first * inward / unit,
        best,
        (lambda x: np.ceil(1e3 * edge(x)) / 1e3) if kind == "limit" else None,
    )
