"""ZO-L-Katyusha and the two baselines, in the paper's symbols. `run` ends the loops."""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Iterator

    from zolk._input.checks import Array
    from zolk._run.plan import Plan
    from zolk.reference._run import Run


def katyusha(run: Run, plan: Plan) -> Iterator[tuple[Array, Array, Array]]:
    """Algorithm 1. It yields y, z and w, of which Theorem 1 speaks."""
    y = z = w = run.start
    gradient = run.visit(w)
    for k in itertools.count():
        yield y, z, w
        x = blend(run, plan, y, z, w)
        if plan.full:  # The control variate cancels, so only x needs a gradient.
            g = gradient = run.visit(x) if k else gradient
        elif plan.terms:
            g = estimate_on_sample(run, plan, x, w, gradient)
        else:
            g = estimate(run, plan, x, gradient)
        y_next, z = update(run, plan, x, z, g)
        if run.draws.uniform() < plan.p:
            w = run.clip(y)
            gradient = gradient if plan.full else run.visit(w)
        y = y_next


def rolling_katyusha(run: Run, plan: Plan) -> NoReturn:
    """Algorithm 1, with the reference gradient renewed by one batch of slopes an iteration."""
    y = z = w = run.start
    gradient = np.zeros_like(w)
    while True:
        w_next = run.clip(y)
        whole = False
        pieces = run.renew(w_next, gradient, plan.batch)
        for _ in range(plan.length):
            on_sample = whole and plan.terms > 0
            if not whole and (whole := next(pieces)):
                w = w_next
            x = blend(run, plan, y, z, w)
            if on_sample:
                g = estimate_on_sample(run, plan, x, w, gradient)
            else:
                g = estimate(run, plan, x, gradient)
            y, z = update(run, plan, x, z, g)


def blend(run: Run, plan: Plan, y: Array, z: Array, w: Array) -> Array:
    return run.clip(plan.theta * z + w / 2 + (1 / 2 - plan.theta) * y)


def update(run: Run, plan: Plan, x: Array, z: Array, g: Array) -> tuple[Array, Array]:
    """Return the next y and z."""
    M, theta = plan.M, plan.theta
    eta = 1 / (3 * theta)
    sigma = plan.mu_f / M
    v = (eta * sigma * x + z - eta / M * g) / (1 + eta * sigma)
    z_next = run.psi.prox(v, eta / ((1 + eta * sigma) * M))
    return x + theta * (z_next - z), z_next


def svrg(run: Run, plan: Plan) -> NoReturn:
    x = run.start
    while True:
        gradient = run.visit(x)
        for _ in range(1 if plan.full else plan.length):
            g = gradient if plan.full else estimate(run, plan, x, gradient)
            x = run.psi.prox(x - plan.step * g, plan.step)


def projected_gradient(run: Run, plan: Plan) -> NoReturn:
    x = run.start
    zero = np.zeros_like(run.start)
    while True:
        sweep = run.rounds
        step = plan.step / math.sqrt(1 + sweep)
        gradient = run.visit(x, with_gradient=sweep % plan.spacing == 0)
        for _ in range(plan.length):
            g = gradient if plan.full else estimate(run, plan, x, zero)
            x = run.psi.prox(x - step * g, step)


def estimate(run: Run, plan: Plan, x: Array, control: Array) -> Array:
    """G = control + d/|S| * sum((slope along u - control @ u) * u for u in S)."""
    g = control + correction(run, plan, x, control, draw(run, plan))
    run.end_iteration()
    return g


def estimate_on_sample(run: Run, plan: Plan, x: Array, w: Array, control: Array) -> Array:
    """G = control + d/|S| * sum((slope at x - slope at w) * u for u in S), on the same terms."""
    run.sample, S = run.term_draws.terms(plan.terms), draw(run, plan)
    at_w = correction(run, plan, w, control, S)
    run.admit()
    g = control - at_w + correction(run, plan, x, control, S)
    run.end_iteration()
    run.sample = None
    return g


def draw(run: Run, plan: Plan) -> list[Any]:
    """Return S: unit vectors over the free variables, or coordinates."""
    if plan.sphere:
        return [run.draws.sphere() for _ in range(plan.batch)]
    return run.draws.coordinates(plan.batch)


def correction(run: Run, plan: Plan, x: Array, control: Array, S: list[Any]) -> Array:
    """Return what the directions S add to the control variate. One that fails adds nothing."""
    total = np.zeros_like(x)
    free = run.free
    if plan.sphere:
        # The base moves inward, so that the sphere around it is inside the box.
        radius = np.minimum(run.beta, (run.psi.upper - run.psi.lower) / 2)
        base = run.clip(np.clip(x, run.psi.lower + radius, run.psi.upper - radius))
        value = run.evaluate(base, feasible=run.psi.separable)
        for unit in S:
            u = np.zeros_like(x)
            u[free] = unit * radius[free]
            change = run.call(run.clip(base + u)) - value - control @ u
            if math.isfinite(change):
                total[free] += change * u[free] / radius[free] ** 2
    else:
        value = run.evaluate(x)
        base = run.seen
        for i in S:
            if math.isfinite(slope := run.slope(base, value, i)):
                total[i] += slope - control[i]
    return len(free) / len(S) * total
