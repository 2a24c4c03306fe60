"""The constants of the paper's methods, as its corollaries state them.

The compiled methods get theirs from _run/plan.py. No formula is shared with that file, so that a
wrong one there cannot agree with itself.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from zolk._run.plan import Plan
from zolk.methods import SVRG, Katyusha

if TYPE_CHECKING:
    from zolk._problem.problem import Problem
    from zolk.methods import ProjectedGradient
    from zolk.reference._psi import Psi

_NEVER = 2**62  # iterations


def constants(method: Katyusha | SVRG | ProjectedGradient, problem: Problem, psi: Psi) -> Plan:
    """Return the constants of a method that has been given enough of them."""
    d = max(len(psi.free), 1)
    b = d if method.batch_size == "full" else min(method.batch_size, d)
    sphere = method.sampling == "sphere" and method.batch_size != "full"
    plan = Plan(batch=b, sphere=sphere, full=b == d and not sphere, beta=method.beta or 0.0)
    if isinstance(method, Katyusha):
        return _katyusha(plan, method, d, method.mu_f + psi.modulus, problem.n_samples or 1)
    return _baseline(plan, method, d, problem.tol)


def _katyusha(plan: Plan, method: Katyusha, d: int, mu: float, n: int) -> Plan:
    """Of the n terms of f, an iteration draws m, unless that gains nothing."""
    b = plan.batch
    m = math.ceil(math.sqrt(n))
    if 2 * m < n:
        plan = plan._replace(terms=m, full=False)
    M = method.M or _inverse_step(plan, d) * (method.L or 0)
    if method.p:
        p = method.p
    else:  # Corollaries 1 and 2 have 1 / d, and Corollary 3 has 1.
        p = 1 / d if b <= math.sqrt(d) and method.reference == "full" else b / d
        if plan.terms:
            p = min(p, max(2 * (b + 1) / (d + 1) * m / n, mu / M))
    if method.reference == "rolling" and not plan.full:
        plan = plan._replace(length=max(math.ceil(d / b), round(min(1 / p, _NEVER))))
        p = 1 / plan.length
    theta = method.theta or min(math.sqrt(mu / M / p), 1 / 2)
    L = method.L or M / _inverse_step(plan, d)
    return plan._replace(L=L, M=M, theta=theta, p=p, mu_f=method.mu_f)


def _inverse_step(plan: Plan, d: int) -> float:
    """Return M / L."""
    b = plan.batch
    if plan.full:  # Corollary 3
        return 2 / 3
    if plan.sphere or plan.terms:  # Corollary 2, whose printed form lacks the theorem's first 3
        return 4 * d / (3 * b) + 1 / 3
    return max(4 * d * (d - b) / (3 * (d - 1) * b) + 1 / 3, 2 / 3)  # Corollary 1


def _baseline(plan: Plan, method: SVRG | ProjectedGradient, d: int, tol: float) -> Plan:
    share = plan.batch / d
    step = method.step or share / (method.L or math.inf)
    sweep = math.ceil(d / plan.batch)
    plan = plan._replace(L=method.L or share / step, M=1 / step, step=step, length=sweep)
    if isinstance(method, SVRG):
        return plan._replace(length=method.epoch_length or sweep)
    # It needs gradients only for the stopping test, which comes every 16 sweeps.
    return plan if plan.full else plan._replace(spacing=16 if tol else _NEVER)
