"""The constants that follow from a method's settings, by the paper's theorem and corollaries."""

from __future__ import annotations

import math
from typing import NamedTuple

from zolk._problem.memory import require_memory
from zolk.methods import SVRG, Katyusha, KatyushaQN, Method, ProjectedGradient

_NEVER = 2**62
_ROUNDS_PER_CHECK = 16  # so that the stopping test adds 3% to the projected gradient method

# A curvature check of n variables takes n**2 / 2 evaluations and n**4 operations, and keeps 4 n
# vectors of all the variables.
_MOST_CHECKED, _LARGEST_CHECKED_PROBLEM = 64, 1000


class Plan(NamedTuple):
    """Zero stands for a constant that the method measures or does not have."""

    batch: int = 1
    sphere: bool = False
    full: bool = False
    beta: float = 0.0
    L: float = 0.0
    M: float = 0.0
    theta: float = 0.0
    p: float = 0.0
    mu_f: float = 0.0
    length: int = -1  # of a round; -1 if a coin ends it
    spacing: int = 1  # rounds from one gradient to the next
    memory: int = 0


def make_plan(method: Method, d: int, free: int, modulus: float, tol: float) -> Plan:
    """`free` counts the variables that their bounds do not fix."""
    n = max(free, 1)
    if isinstance(method, KatyushaQN):
        memory = method.memory or min(n + n // 4 + 10, max(60, 330_000 // d), max(5, 10**7 // d))
        require_memory(3 * memory * d, "memory")
        return Plan(memory=memory)
    if method.batch_size != "full" and method.batch_size > d:
        raise ValueError(f"batch_size must be at most the {d} variables, got {method.batch_size}")
    batch = n if method.batch_size == "full" else min(method.batch_size, n)
    sphere = method.sampling == "sphere" and method.batch_size != "full"
    require_memory(batch * d * sphere, "batch_size")
    plan = Plan(batch, sphere, batch == n and not sphere, method.beta or 0.0)
    if isinstance(method, Katyusha):
        return _katyusha(plan, method, n, modulus)
    return _baseline(plan, method, n, tol)


def most_checked(d: int, free: int) -> int:
    """Return how many variables a self-tuning method's curvature check may take."""
    return min(free, _MOST_CHECKED) if free > 1 and d <= _LARGEST_CHECKED_PROBLEM else 0


def _katyusha(plan: Plan, method: Katyusha, n: int, modulus: float) -> Plan:
    b, mu = plan.batch, method.mu_f + modulus
    A = 4 * n / b if plan.sphere else 1.0 if plan.full else max(4 * n * (n - b) / ((n - 1) * b), 1)
    M = method.M or (A + 1) * (method.L or 0) / 3
    if not (M and (mu or method.theta)):
        return plan._replace(theta=method.theta or 0.0, p=method.p or 0.0)
    p = method.p or (1 / n if b * b <= n else b / n)
    theta = method.theta or min(math.sqrt(mu / (p * M)), 0.5)
    L = method.L or 3 * M / (A + 1)
    return plan._replace(L=L, M=M, theta=theta, p=p, mu_f=method.mu_f)


def _baseline(plan: Plan, method: SVRG | ProjectedGradient, n: int, tol: float) -> Plan:
    length, spacing = -(-n // plan.batch), 1
    if isinstance(method, SVRG):
        length = min(method.epoch_length or length, _NEVER)
        plan = plan._replace(p=1 / length if method.epoch_length else 0.0)
    elif not plan.full:
        spacing = _ROUNDS_PER_CHECK if tol > 0 else _NEVER
    M = 1 / method.step if method.step else n * (method.L or 0) / plan.batch
    return plan._replace(L=method.L or M * plan.batch / n, M=M, length=length, spacing=spacing)
