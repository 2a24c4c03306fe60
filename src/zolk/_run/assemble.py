"""Puts a method together from its compiled parts."""

from __future__ import annotations

from typing import TYPE_CHECKING

from zolk import methods
from zolk._jump.jump import Jump
from zolk._method.epochs import Epochs
from zolk._method.fixed import Fixed
from zolk._method.record import Record
from zolk._method.tuned import Tuned
from zolk._oracle.probes import Probes
from zolk._problem.compile import compile_prox, project
from zolk._run.plan import Plan, make_plan
from zolk._step.descent import Descent
from zolk._step.estimator import Estimator
from zolk._step.katyusha import Katyusha
from zolk._survey.site import Site
from zolk._survey.survey import Survey

if TYPE_CHECKING:
    from zolk._method.method import Method
    from zolk._problem.problem import Problem
    from zolk._step.stepper import Stepper


def assemble(problem: Problem, seed: list[int]) -> Method:
    record = Record(project(problem.penalty, problem.x0.ravel()))
    prox = compile_prox(problem.penalty)
    plan = make_plan(problem.method, prox.d, prox.free_count, prox.modulus, problem.tol)
    site = Site(Probes(prox, plan.batch if plan.sphere else 1))
    stepper = _stepper(problem.method, plan, site, seed)
    if plan.M:
        return Fixed(site, record, stepper, {**plan._asdict(), "tol": problem.tol})
    survey = Survey(site, -1 if problem.noise is None else problem.noise, plan.beta)
    jump = Jump(site, record, plan.memory) if plan.memory else None
    return Tuned(survey, record, Epochs(stepper, record, plan.p), jump, problem.tol)


def _stepper(method: methods.Method, plan: Plan, site: Site, seed: list[int]) -> Stepper:
    plain = isinstance(method, methods.ProjectedGradient)
    # Full batches with given constants step from the gradient at the site itself.
    controlled = not plain or (plan.full and plan.M > 0)
    estimator = Estimator(site, seed, plan.batch, plan.sphere, plan.M == 0, controlled)
    if plain or isinstance(method, methods.SVRG):
        return Descent(estimator, plain)
    return Katyusha(estimator, plan.theta, plan.p, plan.mu_f)
