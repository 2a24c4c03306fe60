"""Puts a method together from its compiled parts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from zolk import methods
from zolk._gradient.gradient import AdaptiveDifferences, ConstantDifferences
from zolk._method.method import Fixed, Method, Tuned
from zolk._newton.newton import LBFGS
from zolk._oracle.oracle import Probes, Ties, pays_to_tie
from zolk._problem.compile import Compiler
from zolk._run.plan import Plan, make_plan, most_checked
from zolk._stochastic.stochastic import Descent, Katyusha, Stepper, TwoPointEstimator

if TYPE_CHECKING:
    from zolk._problem.checks import Array
    from zolk._problem.problem import Problem
    from zolk._prox.prox import Prox


def assemble(problem: Problem, seed: list[int], deadline: float = math.inf) -> Method:
    compiler = Compiler(problem.penalty, deadline)
    x0, prox = compiler.project(problem.x0.ravel()), compiler.uniform_prox()
    plan = make_plan(problem.method, prox.d, prox.free_count, prox.modulus, problem.tol)
    if plan.M:
        return _fixed(problem, plan, x0, prox, seed)
    return _tuned(problem, plan, x0, compiler.prox() if compiler.row else prox, seed)


def _fixed(problem: Problem, plan: Plan, x0: Array, prox: Prox, seed: list[int]) -> Fixed:
    if problem.max_step is not None:
        raise ValueError(
            "max_step needs a method that tunes itself, because given constants fix every step; "
            "leave out L, M and step"
        )
    probes = Probes(prox, plan.batch if plan.sphere else 1)
    gradient = ConstantDifferences(probes, plan.L, plan.beta)
    stepper = _stepper(problem.method, plan, probes, seed)
    return Fixed(x0, probes, gradient, stepper, plan._asdict(), problem.tol)


def _tuned(problem: Problem, plan: Plan, x0: Array, prox: Prox, seed: list[int]) -> Tuned:
    checked = most_checked(prox.d, prox.free_count)
    # An epoch probes far from the iterate, where a tied variable may have no room.
    ties = Ties(prox) if plan.memory and pays_to_tie(prox) else None
    probes = Probes(prox, max(checked, plan.batch if plan.sphere else 1), problem.max_step, ties)
    noise = -1 if problem.noise is None else problem.noise
    gradient = AdaptiveDifferences(probes, noise, plan.beta)
    capacity = max(plan.memory, checked)
    hessian = LBFGS(prox.d, plan.memory, capacity) if capacity else None
    settings = {"tol": problem.tol, "p": plan.p, "memory": plan.memory, "checked": checked}
    return Tuned(
        x0, probes, gradient, hessian, _stepper(problem.method, plan, probes, seed), settings
    )


def _stepper(method: methods.Method, plan: Plan, probes: Probes, seed: list[int]) -> Stepper:
    plain = isinstance(method, methods.ProjectedGradient)
    # Full batches with given constants step from the gradient at the iterate itself.
    controlled = not plain or (plan.full and plan.M > 0)
    estimator = TwoPointEstimator(probes, seed, plan.batch, plan.sphere, plan.M == 0, controlled)
    if plain or isinstance(method, methods.SVRG):
        return Descent(estimator, plain)
    return Katyusha(estimator, plan.theta, plan.p, plan.mu_f)
