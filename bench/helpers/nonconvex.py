"""Seeded non-convex problems, of the kinds that people fit, judged by an exact-gradient descent.

Each kind returns f, the parameters that made its data, and their typical sizes. Every f takes
complex arguments, so that a complex step gives its gradient to rounding.
"""

import dataclasses
import warnings
from collections.abc import Callable

import numpy as np
from scipy import optimize

STARTS = ("cold", "cold", "far", "warm")


def fit(rng, model, true):
    """Least squares on exact or on scattered data."""
    clean = model(true)
    data = clean + rng.choice([0, 1e-3, 3e-2]) * clean.std() * rng.normal(size=len(clean))
    return lambda p: ((model(p) - data) ** 2).sum(), true, np.abs(true)


def exponentials(rng):
    n, t = rng.integers(1, 4), np.linspace(0, 10 ** rng.uniform(-1, 2), 40)
    rates = np.geomspace(1, 3.0 ** (n - 1), n) * rng.uniform(1, 3) / t[-1]
    true = np.r_[rng.uniform(0.5, 2, n) * 10 ** rng.uniform(-2, 3), rates]
    return fit(rng, lambda p: np.exp(-np.outer(t, p[n:])) @ p[:n], true)


def growth(rng):
    """A saturating curve that the data barely bend, or growth by many orders."""
    t = np.linspace(0.05, 1, 30) * 10 ** rng.uniform(0, 2)
    if rng.uniform() < 0.5:
        true = np.array([10 ** rng.uniform(0, 3), 10 ** rng.uniform(-1, 0.5) / t[-1]])
        return fit(rng, lambda p: p[0] * (1 - np.exp(-p[1] * t)), true)
    true = np.array([rng.uniform(0.5, 2), rng.uniform(3, 8) / t[-1], rng.uniform(1, 5)])
    return fit(rng, lambda p: p[0] * np.exp(p[1] * t) + p[2] * t, true)


def peaks(rng):
    n, t = rng.integers(1, 4), np.linspace(0, 10, 80)
    centers = (np.arange(n) + rng.uniform(0.35, 0.65, n)) * 10 / n
    true = np.r_[rng.uniform(1, 10, n), centers, rng.uniform(0.5, 1.2, n)]
    shape = rng.choice([lambda u: np.exp(-u * u / 2), lambda u: 1 / (1 + u * u)])
    f, *_ = fit(rng, lambda p: shape((t[:, None] - p[n : 2 * n]) / p[2 * n :]) @ p[:n], true)
    return f, true, np.r_[true[:n], true[2 * n :], true[2 * n :]]


def rational(rng):
    n, t = rng.integers(1, 3), np.linspace(0.1, 4, 30)
    powers = t[:, None] ** np.arange(n + 1)
    true = rng.uniform(0.3, 2, 2 * n + 1)
    return fit(rng, lambda p: powers @ p[: n + 1] / (1 + powers[:, 1:] @ p[n + 1 :]), true)


def likelihood(rng):
    """A Weibull or a log-normal sample with a location. Beyond the least datum, f is inf."""
    true = np.array([rng.uniform(2, 4), 10 ** rng.uniform(-1, 1), rng.uniform(-5, 5)])
    weibull = rng.uniform() < 0.5
    draws = rng.weibull(true[0], 100) if weibull else np.exp(rng.normal(size=100) / true[0])
    data = true[2] + true[1] * draws

    def f(p):
        shape, scale, location = p
        if min(shape.real, scale.real, data.min() - location.real) <= 0:
            return np.inf
        u = np.log((data - location) / scale)
        body = np.exp(shape * u) - shape * u if weibull else (shape * u) ** 2 / 2
        return (body + u + np.log(scale / shape)).sum()

    return f, true, np.array([true[0], true[1], true[1]])


def periodic(rng):
    """Angles on a chain, each pulled by a field and by its neighbours."""
    d = rng.integers(1, 13)
    field, coupling = rng.uniform(0.3, 1, d), rng.uniform(0, 2, d - 1)
    true = rng.uniform(-3, 3, d)

    def f(x):
        return -(field @ np.cos(x - true)) - coupling @ np.cos(np.diff(x - true))

    return f, true, np.full(d, 3.0)


def valley(rng):
    """Rosenbrock's valley, in other units and with other depths."""
    d, depth = rng.integers(2, 9), 10 ** rng.uniform(1, 4)
    units = 10 ** rng.uniform(-2, 2, d)

    def f(x):
        u = x / units
        return (depth * (u[1:] - u[:-1] ** 2) ** 2 + (1 - u[:-1]) ** 2).sum()

    return f, units, 2 * units


def idle(rng):
    """Any other kind, with up to three more variables that f ignores."""
    f, true, size = rng.choice(KINDS[:-1])(rng)
    extra = np.ones(rng.integers(1, 4))
    return lambda x: f(x[: len(true)]), np.r_[true, extra], np.r_[size, extra]


KINDS = (exponentials, growth, peaks, rational, likelihood, periodic, valley, idle)


@dataclasses.dataclass
class Problem:
    name: str
    smooth: Callable  # the true f
    x0: np.ndarray
    size: np.ndarray
    spread: float  # the gap of a typical cold start
    sigma: float  # of the noise
    rng: np.random.Generator

    def f(self, x):
        return self.smooth(x) + self.sigma * self.rng.normal()

    def left(self, x):
        """How much a descent from x gains with the exact gradient."""
        return self.smooth(x) - self.smooth(descend(self.smooth, x, self.size))

    def allowed(self, x):
        """The fifth digit of F, 1e-11 of the first gap, or 100 times the noise.

        The first gap counts as 1 to 100 spreads, so that a very far start cannot loosen the bar.
        """
        first_gap = np.clip(self.smooth(self.x0) - self.smooth(x), self.spread, 100 * self.spread)
        digit = 1e-4 * min(abs(self.smooth(x)), self.spread)
        return max(digit, 1e-11 * first_gap, 100 * self.sigma)


def descend(f, x, size):
    """Run L-BFGS-B in small boxes, so that it follows the slope and never hops a hill."""

    def value_and_slopes(u, unit):
        value = f(u * unit)
        if not np.isfinite(value):
            return ceiling, np.zeros(len(u))
        steps = 1e-30j * np.eye(len(u))
        return value, np.nan_to_num([np.imag(f((u + step) * unit)) / 1e-30 for step in steps])

    for _ in range(20):
        unit, before = np.maximum(size, 1e-3 * np.abs(x)), f(x)
        box, ceiling = optimize.Bounds(x / unit - 0.1, x / unit + 0.1), before + abs(before) + 1
        options = {"ftol": 0, "gtol": 0, "maxiter": 100, "maxcor": 20}
        with warnings.catch_warnings(action="ignore"):
            found = (
                unit
                * optimize.minimize(
                    value_and_slopes, x / unit, unit, "L-BFGS-B", True, bounds=box, options=options
                ).x
            )
        if not f(found) < before - 1e-9 * abs(before):
            break
        moved, x = np.abs((found - x) / unit).max(), found
        if moved < 1e-3:
            break
    return x


def draw_start(rng, f, true, spread):
    while not np.isfinite(f(x0 := true + spread * rng.uniform(-1, 1, len(true)))):
        spread = 0.95 * spread
    return x0


def spread_of(rng, f, true, size):
    return np.median([abs(f(draw_start(rng, f, true, 0.7 * size)) - f(true)) for _ in range(5)])


def far_member(seed):
    """Exponentials or a growth curve with no noise, from up to ten sizes away."""
    rng = np.random.default_rng([9, seed])
    kind = KINDS[seed % 2]
    f, true, size = kind(rng)
    spread = spread_of(rng, f, true, size)
    x0 = draw_start(rng, f, true, rng.choice([3, 10]) * size)
    return Problem(f"{kind.__name__} d={len(true)} far", f, x0, size, spread, 0, rng)


def member(seed):
    """Half of the members are noisy, at up to 1e-4 of the spread."""
    rng = np.random.default_rng([3, seed])
    kind, start = KINDS[seed % len(KINDS)], rng.choice(STARTS)
    f, true, size = kind(rng)
    spread = spread_of(rng, f, true, size)
    if start == "warm":
        x0 = descend(f, true, size) + rng.choice([0, 1e-8, 1e-4]) * size * rng.normal(
            size=len(true)
        )
    else:
        x0 = draw_start(rng, f, true, (3 if start == "far" else 0.7) * size)
    level = rng.choice([0, 10 ** rng.uniform(-10, -4)])
    name = f"{kind.__name__} d={len(true)} {start} noise={level:.0e}"
    return Problem(name, f, x0, size, spread, level * spread, rng)
