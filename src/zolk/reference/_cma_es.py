"""The active CMA-ES, in the symbols of Hansen's tutorial. docs/algorithm.md describes it.

The numbers here are those of the compiled method, or of the tutorial.
"""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from zolk.reference._differences import first_size
from zolk.result import Status

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk.methods import CMAES
    from zolk.reference._draws import Draws
    from zolk.reference._run import Run


class Gaussian:
    """The steps are sigma * A @ z, for standard normal z and the covariance C = A @ A.T."""

    def __init__(self, n: int, size: int) -> None:
        w = np.log((size + 1) / 2 / np.arange(1, size + 1))
        mu, mu_worse = (part.sum() ** 2 / (part @ part) for part in (w[w > 0], w[w < 0]))
        self.c_1 = c_1 = 1.5 * 2 / ((n + 1.3) ** 2 + mu)
        self.c_mu = c_mu = min(1 - c_1, 1.5 * 2 * (mu - 1.75 + 1 / mu) / ((n + 2) ** 2 + mu))
        self.c_c = (4 + mu / n) / (n + 4 + 2 * mu / n)
        self.c_s = (mu + 2) / (n + mu + 3)
        self.d_s = 1 + self.c_s + 2 * max(0, math.sqrt((mu - 1) / (n + 1)) - 1)
        self.mu_eff = mu / (1 - (mu - 1) / (size - 1))  # Mirrored members partly cancel.
        worse = min(1 + c_1 / c_mu, 1 + 2 * mu_worse / (mu + 2), (1 - c_1 - c_mu) / (n * c_mu))
        self.w = w * np.where(w > 0, 1 / w[w > 0].sum(), -worse / w[w < 0].sum())
        self.sigma = 1.0
        self.C = np.eye(n)
        self.A = np.eye(n)
        self.p_s = np.zeros(n)
        self.p_c = np.zeros(n)
        self.age = 0

    def draw(self, draws: Draws) -> Array:
        """Return the z as rows: mirrored pairs, of which n in a row are orthogonal."""
        half: list[Array] = []
        for k in range((len(self.w) + 1) // 2):
            u = z = draws.normal()
            for other in half[k - k % len(z) :]:
                u = u - (u @ other) / (other @ other) * other
            half.append(u * np.linalg.norm(z) / np.linalg.norm(u))
        return np.array([sign * z for z in half for sign in (1, -1)])[: len(self.w)]

    def update(self, z: Array) -> Array:
        """Learn from the z, the best first. Return the step of the mean."""
        n = len(self.C)
        c_s = self.c_s
        c_c = self.c_c
        y = z @ self.A.T
        z_w = self.w.clip(0) @ z
        y_w = self.w.clip(0) @ y
        self.age = self.age + 1
        self.p_s = (1 - c_s) * self.p_s + math.sqrt(c_s * (2 - c_s) * self.mu_eff) * z_w
        squared = self.p_s @ self.p_s
        h_s = squared / (1 - (1 - c_s) ** (2 * self.age)) < n * (2 + 4 / (n + 1))
        self.p_c = (1 - c_c) * self.p_c + h_s * math.sqrt(c_c * (2 - c_c) * self.mu_eff) * y_w
        w = self.w * np.where(self.w < 0, n / (z * z).sum(axis=1), 1)
        keep = 1 - self.c_1 * (1 - (not h_s) * c_c * (2 - c_c)) - self.c_mu * self.w.sum()
        self.C = keep * self.C + self.c_1 * np.outer(self.p_c, self.p_c) + self.c_mu * (y.T * w) @ y
        if self.age % (1 + n // (3 * len(z))) == 0:
            self.A = np.linalg.cholesky(self.C + 1e-15 * np.diag(self.C.diagonal()))
        step: Array = self.sigma * y_w
        expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self.sigma *= math.exp(min(1, c_s / self.d_s * (math.sqrt(squared) / expected - 1)))
        return step


def cma_es(run: Run, settings: CMAES) -> Status:
    """Run from the best point again and again, until a restart finds nothing better."""
    run.arrive(run.start, run.evaluate(run.start))
    population = settings.population or 4 + int(3 * math.log(len(run.free)))
    for runs in itertools.count():
        before = run.value
        x = run.x
        size = np.minimum(first_size(run.psi, run.start), 10 * np.maximum(np.abs(x), 1))
        size = np.minimum(np.maximum(size, np.abs(x)), run.psi.upper - run.psi.lower)[run.free]
        unit = 0.1 * size if runs or not settings.sigma else np.full(len(size), settings.sigma)
        evolve(run, Gaussian(len(size), population * min(max(runs, 1), 4)), unit, size)
        if runs and before - run.value <= 10 * run.problem.tol * (run.first_value - run.value):
            break
    run.optimality = run.problem.tol
    return Status.CONVERGED


def evolve(run: Run, gaussian: Gaussian, unit: Array, size: Array) -> None:
    """Make one run, until its deviations are within tol or its values are all alike."""
    psi = run.psi
    free = run.free
    mean = run.x.copy()
    deviation = unit
    while (deviation > run.problem.tol * size).any():
        z = gaussian.draw(run.draws)
        members = np.tile(mean, (len(z), 1))
        members[:, free] += unit * gaussian.sigma * (z @ gaussian.A.T)
        points = np.array([psi.project(member) for member in members])
        f = np.array([run.call(point) for point in points])
        F = np.nan_to_num(f + [psi(x) for x in points], nan=np.inf, posinf=np.inf, neginf=np.inf)
        distance = (((points - run.x)[:, free] / deviation) ** 2).sum(axis=1)
        order = np.lexsort((distance, F))
        if F[order[0]] < run.value:
            run.arrive(points[order[0]], f[order[0]])
        else:
            run.end_iteration()
        if run.nit == 2:  # The compiled method looks for noise here.
            run.call(points[order[0]])
        if F.max() - run.value <= 1e-14 * abs(run.value):
            return
        mean[free] += unit * gaussian.update(z[order])
        deviation = unit * gaussian.sigma * np.sqrt(gaussian.C.diagonal())
        # Beyond the feasible set F is flat, so the mean must not drift far out there.
        reach = 2 * deviation
        mean[free] = mean[free].clip(psi.lower[free] - reach, psi.upper[free] + reach)
        if not psi.separable:
            inside = psi.project(mean)
            mean = inside + (mean - inside) / max(1, np.abs((mean - inside)[free] / reach).max())
