"""The constants that follow from a method's settings, by the paper's theorem and corollaries."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

from zolk._kernels.memory import require_memory
from zolk._problem.split import split
from zolk.methods import CMAES, SVRG, Katyusha, ProjectedGradient, QuasiNewton, Subspace

if TYPE_CHECKING:
    from zolk._problem.problem import Limits, Problem
    from zolk.methods import Method

# The stages of a run before its last, as `Method.stage` and checkpoints name them
SUBSPACE = "subspace"
REPLICATION = "replication"
HURRIED = "hurried"
MARQUARDT = "marquardt"
BARRIER = "barrier"  # the last, if CMA-ES has taken over from SQP

# The default runs the subspace method from so many variables on, if the budget allows at most so
# many gradients. With more, the quasi-Newton method overtakes it.
_MANY_VARIABLES = 100
_FEW_GRADIENTS = 5
_MANY_GRADIENTS = 100  # With so many it is far ahead, even on a rounded f.
_LEAST_FOR_OPENING = 30  # variables. With fewer, a gradient takes about as long as a first step.
LARGEST_FALL_BACK = 10_000  # variables. With more, no budget would see CMA-ES through.
# A damped step solves many subproblems, which for a sum of terms in more variables takes seconds.
_MOST_FOR_DAMPED_SUMS = 100
_NEVER = 2**62
_ROUNDS_PER_CHECK = 16  # so that the stopping test adds 3% to the projected gradient method


class Plan(NamedTuple):
    """The constants of a method, as worked out from its settings and the problem.

    Zero stands for a constant that the method measures or does not have.
    """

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
    step: float = 0.0  # of a baseline
    memory: int = 0
    population: int = 0  # of CMA-ES, alone or as the default's fall-back
    terms: int = 0  # of a finite sum that an iteration draws


def make_plan(problem: Problem, free: int, modulus: float) -> Plan:
    """`free` counts the variables that their bounds do not fix."""
    method = problem.method
    d = problem.x0.size
    n = max(free, 1)
    if isinstance(method, QuasiNewton):
        memory = method.memory or _usual_memory(n, d)
        require_memory(3 * memory * d, "memory")
        return Plan(usual_directions(n), memory=memory, population=_usual_population(n))
    if isinstance(method, CMAES):
        return Plan(population=method.population or _usual_population(n))
    if isinstance(method.batch_size, int) and method.batch_size > d:
        raise ValueError(f"batch_size must be at most the {d} variables, got {method.batch_size}")
    if isinstance(method, Subspace):  # The quasi-Newton method judges its answer.
        batch = min(method.batch_size or usual_directions(n), n)
        return Plan(batch, memory=_usual_memory(n, d), population=_usual_population(n))
    batch = n if method.batch_size == "full" else min(method.batch_size, n)
    sphere = method.sampling == "sphere" and method.batch_size != "full"
    if sphere:
        require_memory(batch * d, "batch_size")
    plan = Plan(batch, sphere, batch == n and not sphere, method.beta or 0.0)
    if isinstance(method, Katyusha):
        plan = _katyusha(plan, method, n, modulus, problem.n_samples or 1)
    else:
        plan = _baseline(plan, method, n, problem.tol)
    if plan.M and (problem.max_step is not None or problem.scale is not None):
        raise ValueError(
            f"{'scale' if problem.max_step is None else 'max_step'} needs a method that tunes "
            "itself, because given constants fix every step; leave out L, M and step"
        )
    return plan


def first_stage(problem: Problem, limits: Limits) -> str | None:
    """Return the stage with which a new run begins."""
    method = problem.method
    d = problem.x0.size
    if isinstance(method, Subspace):
        return SUBSPACE
    if problem.is_sequential and isinstance(method, CMAES):
        return BARRIER
    if problem.misfit is not None and not problem.is_sequential:
        if problem.noise or (d > _MOST_FOR_DAMPED_SUMS and len(split(problem.penalty)) > 1):
            return None
        return HURRIED if problem.misfit.hurried else MARQUARDT
    if isinstance(method, Katyusha):
        opens = d >= _LEAST_FOR_OPENING and not (method.L or method.M)
    else:
        opens = problem.is_default and d >= _MANY_VARIABLES
        opens = opens and limits.max_evals <= patience(problem)
    return SUBSPACE if opens and not problem.beyond_subspace() else None


def require_stage(problem: Problem, stage: str | None) -> None:
    """Refuse a stage that no run of this problem has, as a damaged checkpoint may name."""
    if stage == BARRIER and problem.has_only_inequalities():
        return
    if stage in (HURRIED, MARQUARDT) and problem.misfit is not None and not problem.is_sequential:
        return
    stages = (SUBSPACE, REPLICATION) if problem.seeded else (SUBSPACE, None)
    can_open = isinstance(problem.method, QuasiNewton | Subspace | Katyusha)
    if stage not in stages or (stage and (problem.beyond_subspace() or not can_open)):
        raise ValueError(f"the stage cannot be {stage!r}")


def patience(problem: Problem) -> float:
    """Return the evaluations after which the subspace method hands an exact f over in any case."""
    gradients = 1 if isinstance(problem.method, Katyusha) else _FEW_GRADIENTS
    if isinstance(problem.method, Subspace):
        gradients = _MANY_GRADIENTS
    return gradients * (problem.penalty.size + 1)


def long_patience(problem: Problem) -> float:
    """The same with seeds or loud noise."""
    if isinstance(problem.method, Subspace):
        return math.inf
    return _MANY_GRADIENTS * (problem.penalty.size + 1)


def turns_to_subspace(problem: Problem) -> bool:
    """Whether the default does so, once it has found random noise."""
    is_large = problem.x0.size >= _MANY_VARIABLES
    return problem.is_default and is_large and not problem.beyond_subspace()


def usual_directions(n: int) -> int:
    """With so many slopes in a step, its few trials add little to its cost."""
    return max(math.isqrt(n), 2) if n > 1 else 1


def _usual_memory(n: int, d: int) -> int:
    """All the pairs that can help, as far as their time and their room allow."""
    useful = n + n // 4 + 10
    return (
        useful if useful * d <= 330_000 else min(useful, max(60, 330_000 // d), max(5, 10**7 // d))
    )


def _usual_population(n: int) -> int:
    """The default of Hansen (2016)."""
    return 4 + int(3 * math.log(n))


def settings_of(method: Method, plan: Plan, beta: float = 0.0, stage: str | None = None) -> Method:
    """Return the settings with the plan's constants filled in, and the `beta` that a run chose."""
    if isinstance(method, Subspace) or (
        stage in (SUBSPACE, REPLICATION) and isinstance(method, QuasiNewton)
    ):
        return Subspace(plan.batch)
    if isinstance(method, QuasiNewton):
        return method._with(memory=plan.memory) if plan.memory else method
    if isinstance(method, CMAES):
        return method._with(population=plan.population)
    if method.batch_size != "full":
        method = method._with(batch_size=plan.batch)
    if not plan.M:
        return method
    method = method._with(beta=method.beta or beta or None)
    if isinstance(method, Katyusha):
        return method._with(M=plan.M, theta=plan.theta, p=plan.p)
    if isinstance(method, SVRG):
        return method._with(step=plan.step, epoch_length=plan.length)
    return method._with(step=plan.step)


def _katyusha(plan: Plan, method: Katyusha, n: int, modulus: float, n_samples: int) -> Plan:
    b = plan.batch
    mu = method.mu_f + modulus
    if not ((method.L or method.M) and (mu or method.theta)):
        if method.reference == "rolling":
            raise ValueError(
                "reference='rolling' cannot tune itself, because measuring curvatures takes "
                "evaluations in bursts. Give L or M, and also mu_f, theta or a SquaredL2 in prox"
            )
        if b == 1 and not (plan.sphere or method.p):  # A batch shares the value at x.
            plan = plan._replace(batch=math.isqrt(n))
        return plan._replace(theta=method.theta or 0.0, p=method.p or 0.0)
    # An iteration evaluates its terms at two points, so a sample of half of them gains nothing.
    if 2 * (terms := math.isqrt(n_samples - 1) + 1) < n_samples:
        plan = plan._replace(terms=terms, full=False)
    A = _variance_factor(plan, n)
    M = method.M or (A + 1) * (method.L or 0) / 3
    p = 1 / n if b * b <= n and method.reference == "full" else b / n
    if plan.terms:  # Iterations cost as much as reference gradients, unless fewer do as well.
        p = min(p, max(2 * (b + 1) * terms / ((n + 1) * n_samples), mu / M))
    p = method.p or p
    if method.reference == "rolling" and not plan.full:
        plan = plan._replace(length=_rolling_length(p, b, n))
        p = 1 / plan.length
    theta = method.theta or min(math.sqrt(mu / (p * M)), 0.5)
    return plan._replace(L=method.L or 3 * M / (A + 1), M=M, theta=theta, p=p, mu_f=method.mu_f)


def _variance_factor(plan: Plan, n: int) -> float:
    """Return the paper's A."""
    b = plan.batch
    if plan.sphere or plan.terms:
        return 4 * n / b
    return 1.0 if plan.full else max(4 * n * (n - b) / ((n - 1) * b), 1)


def _rolling_length(p: float, b: int, n: int) -> int:
    if p > b / n:
        raise ValueError(
            f"with reference='rolling', p must be at most batch_size / d = {b / n:g}, so that a "
            f"reference gradient is whole before the next begins; got {p}"
        )
    return max(-(-n // b), round(min(1 / p, _NEVER)))


def _baseline(plan: Plan, method: SVRG | ProjectedGradient, n: int, tol: float) -> Plan:
    length = -(-n // plan.batch)
    spacing = 1
    if isinstance(method, SVRG):
        length = min(method.epoch_length or length, _NEVER)
        plan = plan._replace(p=1 / length if method.epoch_length else 0.0)
    elif not plan.full:
        spacing = _ROUNDS_PER_CHECK if tol > 0 else _NEVER
    if not (method.step or method.L):
        return plan._replace(length=length, spacing=spacing)
    step = method.step or 1 / (n * (method.L or 0) / plan.batch)
    M = 1 / step
    L = method.L or M * plan.batch / n
    return plan._replace(L=L, M=M, step=step, length=length, spacing=spacing)
