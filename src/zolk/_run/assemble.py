"""Puts a method together from its compiled parts."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

from zolk import methods
from zolk._core import Katyusha, ProximalGradient, Stepper, TwoPointEstimator
from zolk._kernels.memory import require_memory
from zolk._models.models import (
    LBFGS,
    AdaptiveDifferences,
    Band,
    ConstantDifferences,
    CurvatureModel,
    Incumbent,
    LineSearch,
    Method,
    widest_band,
)
from zolk._oracle.oracle import Loss, Probes, Terms, Ties, pays_to_tie
from zolk._problem.compile import Compiler
from zolk._run.plan import (
    HURRIED,
    LARGEST_FALL_BACK,
    SUBSPACE,
    Plan,
    make_plan,
    turns_to_subspace,
)
from zolk._run.samples import plan_samples
from zolk._solvers.solvers import (
    Epochs,
    Evolution,
    Gaussian,
    GivenConstants,
    GrowingSamples,
    Projector,
    ProximalDescent,
    RollingReference,
    SmoothnessGuard,
    most_checked,
)
from zolk._stop.tolerance import Tolerance

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk._problem.misfit import Misfit
    from zolk._problem.problem import Problem
    from zolk._prox.prox import Prox, Watch

_BAND_BATCH = 32  # entries of a band that are asked for at once, at one vector each
_CHECK_BATCH = 3  # points of one scale of the smoothness check
_MOST_GROWTH = 4  # of the population, in restarts. Each member takes two vectors.
_LEAST_TO_ROLL = 16  # variables. With fewer, a sweep is too short to stand in for a gradient.
_LARGEST_FULL = 300  # variables. A full covariance for more takes too long to learn.
_POPULATION_NUMBERS = 2**22  # of residuals. Beyond them, a population grows only half as far.
_CURVED_OPERATIONS = 1e6  # of one prediction. A dearer model would take longer than it saves.


def assemble(
    problem: Problem, seed: list[int], stage: str | None, deadline: float = math.inf
) -> tuple[Method, Plan]:
    """Return the method of this stage of a run, or for None that of its last."""
    compiler = Compiler(problem.penalty, deadline)
    x0 = compiler.project(problem.x0.ravel())
    method, plan = _method(problem, seed, stage, compiler, x0)
    if problem.penalty.is_kept:
        from zolk._problem.kept import prepare

        method.probes.keep_feasible(prepare(compiler, x0, problem.scale))
    return method, plan


def _method(
    problem: Problem, seed: list[int], stage: str | None, compiler: Compiler, x0: Array
) -> tuple[Method, Plan]:
    if problem.is_sequential:
        from zolk._run.sequential import assemble_sequential

        evolving = functools.partial(_evolving, problem, seed)
        return assemble_sequential(problem, compiler, stage, x0, evolving), Plan()
    prox = compiler.uniform_prox()
    plan = make_plan(problem, prox.free_count, prox.modulus)
    if compiler.row and not plan.M:
        prox = compiler.prox()
    if problem.misfit is not None:
        return _fit(problem, plan, prox, seed, compiler.watch, stage, x0), plan
    if stage is not None:
        return _stage(problem, plan, prox, seed, stage, x0), plan
    method = _minimiser(problem, plan, x0, prox, seed)
    return _with_covariance(problem, x0, method, compiler.watch), plan


def _with_covariance(problem: Problem, x0: Array, method: Method, watch: Watch) -> Method:
    if not problem.covariance:
        return method
    from zolk._run.with_covariance import with_covariance

    # isort: split
    from zolk._stop.covariance.covariance import Face

    return with_covariance(problem, x0, method, Face(method.probes, watch))


def _fit(
    problem: Problem,
    plan: Plan,
    prox: Prox,
    seed: list[int],
    watch: Watch,
    stage: str | None,
    x0: Array,
) -> Method:
    """The fall-back of a fit is assembled only once it is needed."""
    assert problem.misfit is not None
    require_memory((4 * prox.d + 30) * problem.misfit.size + 10 * prox.d**2, "the Jacobian")
    if stage is None:
        method = _careful_fit(problem, problem.misfit, plan, x0, prox, seed, watch)
    else:
        successor = functools.partial(_fit, problem, plan, prox, seed, watch)
        method = _marquardt(problem, problem.misfit, x0, prox, watch, stage == HURRIED, successor)
    return _with_covariance(problem, x0, method, watch)


def _stage(
    problem: Problem, plan: Plan, prox: Prox, seed: list[int], stage: str, x0: Array
) -> Method:
    from zolk._run.stages import Stages

    def last(x: Array, words: list[int]) -> Method:
        return _minimiser(problem, plan, x, prox, words)

    return Stages(problem, plan, prox, last).assemble(stage, x0, seed)


def _minimiser(problem: Problem, plan: Plan, x0: Array, prox: Prox, seed: list[int]) -> Method:
    if plan.M:
        return _given_constants(problem, plan, x0, prox, seed)
    if isinstance(problem.method, methods.CMAES):
        return _evolving(problem, seed, x0, prox)
    return _self_tuning(problem, plan, x0, prox, seed)


def check_settings(problem: Problem) -> Plan:
    """Refuse what `assemble` would, and return the method's constants."""
    compiler = Compiler(problem.penalty)
    compiler.project(problem.x0.ravel())  # It finds out whether any point is feasible.
    prox = compiler.uniform_prox()
    return make_plan(problem, prox.free_count, prox.modulus)


def _given_constants(
    problem: Problem, plan: Plan, x0: Array, prox: Prox, seed: list[int]
) -> GivenConstants:
    terms = _terms(problem, plan.terms, seed)
    probes = _probes(problem, prox, plan.batch if plan.sphere else 1, None, terms)
    stepper = _stepper(problem.method, plan, probes, seed)
    rolling = isinstance(stepper, Katyusha) and plan.length > 0
    gradient = ConstantDifferences(probes, plan.L, plan.beta, plan.batch if rolling else 0)
    kind = RollingReference if plan.terms or rolling else GivenConstants
    return kind(x0, probes, gradient, stepper, plan._asdict(), problem.tol)


def _evolving(
    problem: Problem, seed: list[int], x0: Array, prox: Prox, loss: Loss | None = None
) -> Method:
    population = make_plan(problem, prox.free_count, prox.modulus).population
    members = _MOST_GROWTH * population
    require_memory(2 * members * prox.d, "population")
    probes = _probes(problem, prox, members, None, _terms(problem, 0, seed), loss)
    projector = Projector(probes)
    evolution = _evolution(problem, projector, prox, population, members, seed)
    return SmoothnessGuard(x0, None, Tolerance(probes, problem.tol), projector, evolution)


def _evolution(
    problem: Problem,
    projector: Projector,
    prox: Prox,
    population: int,
    members: int,
    seed: list[int],
) -> Evolution:
    n = prox.free_count
    alone = isinstance(problem.method, methods.CMAES)
    gaussian = Gaussian(n, members, n <= _LARGEST_FULL, seed)
    sigma = getattr(problem.method, "sigma", None) or 0
    penalty = problem.penalty
    kinds = 3 if penalty.linear_terms and not penalty.is_constraint else 2
    return Evolution(projector, gaussian, sigma, population, problem.tol, alone, kinds)


def _self_tuning(problem: Problem, plan: Plan, x0: Array, prox: Prox, seed: list[int]) -> Method:
    samples = plan_samples(problem, prox.free_count)
    checked = most_checked(prox.d, prox.free_count, samples is not None)
    # An epoch probes far from the iterate, where a tied variable may have no room. Multipliers
    # need the whole gradient.
    ties = Ties(prox) if plan.memory and pays_to_tie(prox) and not problem.constraints else None
    terms = _terms(problem, samples.sizes[-2] if samples else 0, seed)
    widest = widest_band(prox.d, prox.free_count) if plan.memory and not ties else 0
    members = _most_members(plan, prox)
    batches = plan.batch if plan.sphere else 0, _BAND_BATCH if widest else 0, members
    probes = _probes(problem, prox, max(checked, _CHECK_BATCH, *batches), ties, terms)
    first = Band(probes, widest) if widest else CurvatureModel(prox.d)
    epochs = None
    if not plan.memory:
        rolls = isinstance(problem.method, methods.Katyusha) and not (plan.sphere or plan.p)
        rolls = rolls and prox.free_count >= _LEAST_TO_ROLL
        epochs = Epochs(probes, _stepper(problem.method, plan, probes, seed), plan.p, rolls)
    gradient = _differences(problem, plan, probes)
    search = _search(plan, probes, first, checked)
    tolerance = Tolerance(probes, problem.tol)
    method: Method = ProximalDescent(
        x0, Incumbent(probes), gradient, search, epochs, tolerance, checked
    )
    if samples:
        method = GrowingSamples(x0, method, *samples)
    successor = None
    if turns_to_subspace(problem):
        successor = functools.partial(_stage, problem, plan, prox, seed, SUBSPACE)
    return _guard(problem, x0, method, tolerance, plan.population, members, seed, successor)


def _marquardt(
    problem: Problem,
    misfit: Misfit,
    x0: Array,
    prox: Prox,
    watch: Watch,
    is_hurried: bool,
    successor: Callable[[str | None, Array], Method],
) -> Method:
    from zolk._solvers.gauss_newton import gauss_newton as fit

    d = prox.d
    m = misfit.size
    loss = Loss(m, misfit.loss, misfit.f_scale)
    directions, capacity = (max(prox.free_count, 2), 0) if problem.covariance else (2, d)
    probes = Probes(
        prox, directions, problem.max_step, None, None, loss, problem.scale, False, capacity
    )
    secants = 4 * d + 6  # a set of differences, and the steps that teach its curvature
    curved = not is_hurried and secants * d * (m + secants) <= _CURVED_OPERATIONS
    jacobian = fit.CurvedJacobian(probes, secants) if curved else fit.Jacobian(probes)
    is_box = problem.penalty.is_box
    model = fit.Truncated(probes, watch, jacobian) if is_box else fit.GaussNewton(probes, watch)
    return fit.LevenbergMarquardt(x0, probes, jacobian, model, problem.tol, is_hurried, successor)


def _careful_fit(
    problem: Problem,
    misfit: Misfit,
    plan: Plan,
    x0: Array,
    prox: Prox,
    seed: list[int],
    watch: Watch,
) -> Method:
    from zolk._solvers.gauss_newton import gauss_newton as fit

    m = misfit.size
    checked = most_checked(prox.d, prox.free_count, False)
    members = _most_members(plan, prox)
    if members * m > _POPULATION_NUMBERS:
        members //= 2
    loss = Loss(m, misfit.loss, misfit.f_scale)
    probes = _probes(problem, prox, max(prox.free_count, _CHECK_BATCH, members), loss=loss)
    jacobian = fit.Jacobian(probes)
    tolerance = Tolerance(probes, problem.tol)
    model = fit.Marquardt(probes, watch)
    gradient = fit.JacobianRecorder(probes, _differences(problem, plan, probes), jacobian, model)
    search = _search(plan, probes, model, checked)
    descent = ProximalDescent(x0, Incumbent(probes), gradient, search, None, tolerance, checked)
    careful = _guard(problem, x0, descent, tolerance, plan.population, members, seed)
    wide = fit.WideDifferences(probes, jacobian, fit.GaussNewton(probes, watch))
    return fit.CarefulFit(x0, wide, careful, tolerance)


def _probes(
    problem: Problem,
    prox: Prox,
    directions: int,
    ties: Ties | None = None,
    terms: Terms | None = None,
    loss: Loss | None = None,
) -> Probes:
    directions = max(directions, prox.free_count if problem.covariance else 0)
    return Probes(
        prox, directions, problem.max_step, ties, terms, loss, problem.scale, problem.seeded
    )


def _differences(problem: Problem, plan: Plan, probes: Probes) -> AdaptiveDifferences:
    noise = -1 if problem.noise is None else problem.noise
    return AdaptiveDifferences(probes, noise, plan.beta, plan.memory > 0)


def _search(plan: Plan, probes: Probes, first: CurvatureModel, checked: int) -> LineSearch:
    capacity = max(plan.memory, checked)
    return LineSearch(probes, LBFGS(first, plan.memory, capacity) if capacity else first)


def _most_members(plan: Plan, prox: Prox) -> int:
    """The largest population of CMA-ES as the fall-back, or 0 if there is no fall-back."""
    return _MOST_GROWTH * plan.population if prox.d <= LARGEST_FALL_BACK else 0


def _guard(
    problem: Problem,
    x0: Array,
    inner: Method,
    tolerance: Tolerance,
    population: int,
    members: int,
    seed: list[int],
    successor: Callable[[Array], Method] | None = None,
) -> Method:
    projector = Projector(inner.probes)
    prox = inner.prox
    evolution = _evolution(problem, projector, prox, population, members, seed) if members else None
    return SmoothnessGuard(x0, inner, tolerance, projector, evolution, successor)


def _terms(problem: Problem, capacity: int, seed: list[int]) -> Terms | None:
    return None if problem.n_samples is None else Terms(problem.n_samples, capacity, seed)


def _stepper(method: methods.Method, plan: Plan, probes: Probes, seed: list[int]) -> Stepper:
    plain = isinstance(method, methods.ProjectedGradient)
    # Full batches with given constants step from the gradient at the iterate itself.
    controlled = not plain or (plan.full and plan.M > 0)
    estimator = TwoPointEstimator(probes, seed, plan.batch, plan.sphere, plan.M == 0, controlled)
    if plain or isinstance(method, methods.SVRG):
        return ProximalGradient(estimator, plain)
    return Katyusha(estimator, plan.theta, plan.p, plan.mu_f)
