"""ZO-L-Katyusha and the two baselines, in the paper's symbols. `run` ends the loops."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Iterator

    from zolk._problem.checks import Array
    from zolk._run.plan import Plan
    from zolk.reference._run import Run


def katyusha(run: Run, plan: Plan) -> Iterator[tuple[Array, Array, Array]]:
    """Algorithm 1. It yields y, z and w, of which Theorem 1 speaks."""
    M, theta, p = plan.M, plan.theta, plan.p
    eta, sigma = 1 / (3 * theta), plan.mu_f / M
    y = z = w = run.start
    gradient = run.visit(w)
    for k in itertools.count():
        yield y, z, w
        x = run.clip(theta * z + w / 2 + (1 / 2 - theta) * y)
        if plan.full:  # The control variate cancels, so only x needs a gradient.
            gradient = run.visit(x) if k else gradient
        g = gradient if plan.full else estimate(run, plan, x, gradient)
        v = (eta * sigma * x + z - eta / M * g) / (1 + eta * sigma)
        z_next = run.psi.prox(v, eta / ((1 + eta * sigma) * M))
        y_next = x + theta * (z_next - z)
        if run.draws.uniform() < p:
            w = run.clip(y)
            gradient = gradient if plan.full else run.visit(w)
        y, z = y_next, z_next


def svrg(run: Run, plan: Plan) -> None:
    x = run.start
    while True:
        gradient = run.visit(x)
        for _ in range(1 if plan.full else plan.length):
            g = gradient if plan.full else estimate(run, plan, x, gradient)
            x = run.psi.prox(x - g / plan.M, 1 / plan.M)


def projected_gradient(run: Run, plan: Plan) -> None:
    x, zero = run.start, np.zeros_like(run.start)
    for sweep in itertools.count():
        step = 1 / (plan.M * math.sqrt(1 + sweep))
        gradient = run.visit(x, with_gradient=sweep % plan.spacing == 0)
        for _ in range(plan.length):
            g = gradient if plan.full else estimate(run, plan, x, zero)
            x = run.psi.prox(x - step * g, step)


def estimate(run: Run, plan: Plan, x: Array, control: Array) -> Array:
    """G = control + d/|S| * sum((slope along u - control @ u) * u for u in S)."""
    g, d = control.copy(), len(run.free)
    if plan.sphere:
        # The base moves inward, so that the sphere around it is inside the box.
        radius = np.minimum(run.beta, (run.psi.upper - run.psi.lower) / 2)
        base = run.clip(np.clip(x, run.psi.lower + radius, run.psi.upper - radius))
        value = run.evaluate(base, feasible=run.psi.separable)
        for _ in range(plan.batch):
            u = np.zeros_like(x)
            u[run.free] = run.draws.sphere() * radius[run.free]
            change = run.call(run.clip(base + u)) - value - control @ u
            g[run.free] += d / plan.batch * change * u[run.free] / radius[run.free] ** 2
    else:
        value = run.evaluate(x)
        for i in run.draws.coordinates(plan.batch):
            g[i] += d / plan.batch * (run.slope(x, value, i) - control[i])
    run.end_iteration()
    return g
