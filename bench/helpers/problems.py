"""Named problems for the comparisons: a black box, bounds, and L1 and L2 weights.

Solvers see only `f`. The gradient serves to find the optimum.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy import optimize, special
from sklearn import datasets, preprocessing

from zolk import prox


@dataclasses.dataclass
class Problem:
    name: str
    f: Callable
    gradient: Callable
    x0: np.ndarray
    lower: float = -np.inf
    upper: float = np.inf
    l1: float = 0.0
    l2: float = 0.0
    L: float | None = None

    @property
    def d(self):
        return self.x0.size

    @property
    def term(self):
        return prox.Box(self.lower, self.upper) + prox.L1(self.l1) + prox.SquaredL2(self.l2)

    def penalty(self, x):
        return (self.l1 and self.l1 * np.abs(x).sum()) + (self.l2 and self.l2 / 2 * (x @ x))

    def value(self, x):
        inside = self.lower <= x.min() and x.max() <= self.upper
        return self.f(x) + self.penalty(x) if inside else np.inf

    def gap(self, value):
        """The share of the first gap that is left at this value of F."""
        return (value - self.optimum) / self.first_gap

    @functools.cached_property
    def first_gap(self):
        return self.value(self.x0) - self.optimum

    @functools.cached_property
    def optimum(self):
        def smooth(x):
            return self.f(x) + self.l2 / 2 * (x @ x), self.gradient(x) + self.l2 * x

        return self.value(solve_split(self, smooth))


def solve_split(problem, smooth, tol=0):
    """L-BFGS-B on x = plus - minus, where L1 is linear. `smooth` returns (value, gradient)."""
    d, x0, lower, upper = problem.d, problem.x0, problem.lower, problem.upper

    def split(parts):
        value, gradient = smooth(parts[:d] - parts[d:])
        return value + problem.l1 * parts.sum(), problem.l1 + np.r_[gradient, -gradient]

    options = {"ftol": tol, "gtol": 0, "maxfun": 10**8, "maxiter": 10**8, "maxcor": 30}
    solve = functools.partial(optimize.minimize, jac=True, method="L-BFGS-B", options=options)
    if not problem.l1:
        return solve(smooth, x0, bounds=[(lower, upper)] * d).x
    parts = solve(split, np.r_[x0, -x0].clip(0), bounds=[(0, upper)] * d + [(0, -lower)] * d).x
    return parts[:d] - parts[d:]


def linear_model(name, A, loss, slope, start=0.0, **psi):
    """f(x) = mean(loss(A @ x)), where `slope` is the derivative of `loss`."""
    n, d = A.shape
    return Problem(
        name,
        lambda x: loss(A @ x).sum() / n,
        lambda x: slope(A @ x) @ A / n,
        np.full(d, start),
        **psi,
    )


def logistic(name, features, labels, **psi):
    A = features * np.where(labels, -1.0, 1.0)[:, None]
    L = np.linalg.norm(A, 2) ** 2 / (4 * len(A))
    return linear_model(name, A, lambda r: np.logaddexp(0, r), special.expit, L=L, **psi)


def least_squares(name, A, b, **psi):
    return linear_model(name, A, lambda r: (r - b) ** 2 / 2, lambda r: r - b, **psi)


def paper():
    """The paper's sizes. It gives no data, so these are Gaussian."""
    rng = np.random.default_rng(2024)
    features, labels = rng.normal(size=(30, 40)), rng.uniform(size=30) < 0.5
    return logistic("paper-logistic", features, labels, lower=-0.3, upper=0.3, l2=0.02)


def _real_data():
    X, y = datasets.load_breast_cancer(return_X_y=True)
    yield logistic("cancer-l1", preprocessing.scale(X), y, l1=0.005)
    X, y = datasets.load_wine(return_X_y=True)
    yield logistic("wine-raw-units", np.c_[X - X.mean(0), np.ones(len(X))], y == 1, l2=0.01)
    X, y = datasets.load_digits(return_X_y=True)
    yield logistic("digits-box", X[:500] / 16, y[:500] > 4, lower=-1, upper=1, l2=1e-3)
    X, y = datasets.load_diabetes(return_X_y=True)
    X, y = preprocessing.scale(X), preprocessing.scale(y)
    pairs = preprocessing.PolynomialFeatures(2).fit_transform(X)
    loss, slope = lambda r: np.hypot(0.5, r - y), lambda r: (r - y) / np.hypot(0.5, r - y)
    yield linear_model("diabetes-huber", pairs, loss, slope, l1=0.01, l2=0.001)
    yield least_squares("diabetes-nonneg", X, y, lower=0)


def _synthetic(rng):
    A = rng.normal(size=(200, 20)) @ (np.eye(20) + 0.3 * rng.normal(size=(20, 20))) / 4
    counts = rng.poisson(np.exp(A @ rng.uniform(-1, 1, 20)))
    loss, slope = lambda r: np.exp(r) - counts * r, lambda r: np.exp(r) - counts
    yield linear_model("poisson-box", A, loss, slope, lower=-0.8, upper=0.8)
    grid = np.arange(80)
    blur = np.exp(-(((grid[:, None] - grid) / 2) ** 2))
    seen = blur @ (rng.uniform(size=80) < 0.15) + 0.02 * rng.normal(size=80)
    yield least_squares("deblur-nonneg", blur, seen, lower=0, l2=1e-5)
    A = rng.normal(size=(100, 200))
    seen = A[:, ::20].sum(axis=1) + 0.3 * rng.normal(size=100)
    yield least_squares("sparse-recovery", A, seen, l1=0.05)
    A = rng.normal(size=(70, 50))
    yield least_squares("dense-quadratic", A, rng.normal(size=70))
    B, shift = rng.normal(size=(120, 30)), rng.normal(size=120)
    yield Problem(
        "log-sum-exp",
        lambda x: np.logaddexp.reduce(B @ x + shift),
        lambda x: special.softmax(B @ x + shift) @ B,
        np.ones(30),
    )


def _small():
    for d in (2, 10):
        yield Problem(f"rosenbrock-{d}", optimize.rosen, optimize.rosen_der, np.zeros(d), -2, 2)
    rng = np.random.default_rng(5)
    A = rng.normal(size=(8, 4))
    yield least_squares("small-quadratic", A, A @ [2, 0.5, -0.3, 0.1], lower=-1, upper=1)


def suite():
    return [paper(), *_real_data(), *_synthetic(np.random.default_rng(7)), *_small()]


def composite(seed):
    """A regression on 10 to 100 correlated features, with L1, a box or both."""
    rng = np.random.default_rng(seed)
    d = int(10 ** rng.uniform(1, 2))
    A = rng.normal(size=(4 * d, d)) @ (np.eye(d) + rng.normal(size=(d, d)) / d**0.5)
    y = A @ (rng.normal(size=d) * (rng.uniform(size=d) < 0.3)) + rng.normal(size=len(A))
    box = {"lower": -0.5, "upper": 0.5}
    psi = [{"l1": 0.02}, box, box | {"l1": 0.02}][seed % 3] | {"l2": 1e-3}
    if seed % 2:
        return logistic("logistic", A, y > 0, **psi)
    loss, slope = lambda r: np.hypot(1, r - y), lambda r: (r - y) / np.hypot(1, r - y)
    return linear_model("robust", A, loss, slope, **psi)


def noisy_suite():
    """Small, because Py-BOBYQA's noisy mode takes many seconds for a run even so."""
    X, y = datasets.load_breast_cancer(return_X_y=True)
    rng = np.random.default_rng(11)
    A = rng.normal(size=(30, 6)) * np.geomspace(0.2, 5, 6)
    B = rng.normal(size=(20, 8))
    return [
        logistic("cancer-6", preprocessing.scale(X[:, :6]), y, lower=-1, upper=1, l2=0.01),
        least_squares("scaled-6", A, A @ rng.normal(size=6) + rng.normal(size=30)),
        least_squares("sparse-8", B, B[:, :3].sum(axis=1) + 0.3 * rng.normal(size=20), l1=0.1),
        *(problem for problem in _small() if problem.d < 10),
    ]
