"""Random convex terms, each beside its model in CVXPY. All constraints hold at a point `inside`."""

import functools
import operator
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from zolk import prox


class Term(NamedTuple):
    """A penalty adds `model(x)` to F, and a constraint says `model(x) <= 0`, for a flat x."""

    ours: Any
    model: Any
    is_constraint: bool = False


class OwnNorm:
    def __init__(self, weight, center):
        self.weight, self.center = weight, center

    def __call__(self, x):
        return self.weight * np.linalg.norm(x - self.center)

    def prox(self, x, step):
        distance = np.linalg.norm(x - self.center)
        return x - (x - self.center) * step * self.weight / max(distance, step * self.weight)


class OwnCube:
    def __init__(self, center):
        self.center = center

    def prox(self, x, step):
        return x.clip(self.center - 1, self.center + 1)


def groups(rng, inside):
    w, labels = rng.uniform(0.2, 2), rng.permutation(inside.size) % 2
    ours = prox.GroupL2(w, labels.reshape(inside.shape))
    return Term(ours, lambda x: w * sum(cp.norm(x[labels == k]) for k in range(2)))


def variation(rng, inside):
    w, index = rng.uniform(0.1, 1), np.eye(inside.size).reshape(*inside.shape, -1)
    steps = [np.diff(index, axis=axis).reshape(-1, inside.size) for axis in range(inside.ndim)]
    return Term(prox.TotalVariation(w), lambda x: w * cp.norm1(np.vstack(steps) @ x))


def lasso(rng, inside):
    w, center = rng.uniform(0.1, 1), rng.normal(size=inside.shape) * rng.integers(2)
    return Term(prox.L1(w, center), lambda x: w * cp.norm1(x - center.ravel()))


def ridge(rng, inside):
    w, center = rng.uniform(0.1, 1), rng.normal(size=inside.shape) * rng.integers(2)
    return Term(prox.SquaredL2(w, center), lambda x: w * cp.sum_squares(x - center.ravel()) / 2)


def norm(rng, inside):
    w = rng.uniform(0.2, 2)
    return Term(prox.L2Norm(w), lambda x: w * cp.norm(x))


def ball(rng, inside):
    center = rng.normal(size=inside.shape) / 2
    radius = np.linalg.norm(center - inside) + rng.uniform(0.2, 1)
    return Term(prox.L2Ball(radius, center), lambda x: cp.norm(x - center.ravel()) - radius, True)


def diamond(rng, inside):
    center = rng.normal(size=inside.shape) * rng.integers(2) / 2
    radius = np.abs(center - inside).sum() + rng.uniform(0.2, 2)
    return Term(prox.L1Ball(radius, center), lambda x: cp.norm1(x - center.ravel()) - radius, True)


def own_penalty(rng, inside):
    w, center = rng.uniform(0.2, 2), rng.normal(size=inside.shape)
    return Term(OwnNorm(w, center), lambda x: w * cp.norm(x - center.ravel()))


def own_constraint(rng, inside):
    center = inside + rng.uniform(-0.8, 0.8, inside.shape)
    return Term(OwnCube(center), lambda x: cp.norm_inf(x - center.ravel()) - 1, True)


def rows(rng, inside, keep_feasible=False):
    """Some are inequalities, some ranges and a few equalities."""
    m = rng.integers(1, 2 * inside.size)
    A = rng.normal(size=(m, inside.size)) * (rng.uniform(size=(m, inside.size)) < 0.7)
    level, kind = A @ inside.ravel(), rng.choice(3, m, p=[0.7, 0.2, 0.1])
    upper = level + rng.uniform(0.05, 1, m) * (kind != 2)
    lower = level - np.choose(kind, [np.inf, rng.uniform(0.05, 1, m), 0])

    def model(x):
        return cp.max(cp.maximum(A @ x - upper, lower.clip(-1e3) - A @ x))

    return Term(prox.Linear(A, lower, upper, keep_feasible), model, True)


BUILT_IN = (groups, groups, variation, lasso, lasso, ridge, norm, ball, diamond)
OWN = (own_penalty, own_constraint)


def total(terms):
    return functools.reduce(operator.add, [term.ours for term in terms], prox.L1(0))


class Truth:
    """The minimum of |M x - b|^2 / 2 plus the terms, by Clarabel."""

    def __init__(self, M, b, terms, lower=-1e3, upper=1e3):
        self.x = x = cp.Variable(M.shape[1])
        penalties = [term.model(x) for term in terms if not term.is_constraint]
        self.F = cp.sum_squares(M @ x - b) / 2 + sum(penalties)
        self.limits = [term.model(x) for term in terms if term.is_constraint]
        self.limits += [cp.max(np.ravel(lower) - x), cp.max(x - np.ravel(upper))]
        problem = cp.Problem(cp.Minimize(self.F), [limit <= 0 for limit in self.limits])
        self.least = problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)

    def value(self, point):
        self.x.value = np.ravel(point)
        return float(self.F.value)

    def violation(self, point):
        self.x.value = np.ravel(point)
        return max(float(limit.value) for limit in self.limits)
