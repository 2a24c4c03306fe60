"""Measures what one iteration costs, and how much of that is zolk's own."""

from __future__ import annotations

import collections
import copy
import dataclasses
import itertools
import math
import timeit
from time import perf_counter
from typing import TYPE_CHECKING, Any

from zolk._api.keywords import read_call
from zolk._api.solve import plain_run
from zolk._input import checks
from zolk._oracle.function import PROTOTYPE
from zolk._oracle.oracle import TRIVIAL_ADDRESS, FunctionOracle
from zolk._problem.problem import Limits, read_seed
from zolk.result import Status

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from zolk._input.checks import Array
    from zolk._oracle.objective import Objective
    from zolk._problem.options import Options
    from zolk._problem.problem import Problem
    from zolk._run.run import Run

__all__ = ["Timing", "iteration"]

# A round is long beside the clock's own cost, and so short that some rounds are not disturbed.
_ROUND_SECONDS = 0.01
_TOTAL_SECONDS = 0.2


@dataclasses.dataclass(frozen=True)
class Timing:
    """The cost of one iteration, as a mean over many.

    Attributes
    ----------
    seconds : float
        Its time, with its share of the gradients and of the stopping tests.
    evaluations : float
        Its evaluations of f.
    overhead : float
        `seconds`, less the time of as many bare calls of f. Beside a slow f it is lost in the
        scatter of f's own time, and may even be negative.
    """

    seconds: float
    evaluations: float
    overhead: float

    def __str__(self) -> str:
        return (
            f"An iteration takes {_duration(self.seconds)} and {self.evaluations:.3g} evaluations. "
            f"zolk's overhead is {_duration(self.overhead)} of that."
        )


def _duration(seconds: float) -> str:
    for unit, length in {"ns": 1e-9, "us": 1e-6, "ms": 1e-3}.items():
        if abs(seconds) < 999.5 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"


def iteration(fun: Any, x0: ArrayLike, args: Any = (), **options: Any) -> Timing:
    """Time one iteration of `zolk.minimize`, without the set-up.

    The set-up is the checks, the value at `x0` and, with given constants, the first gradient and
    iteration. The iterations after it are timed together. One seeded run is repeated for a fifth
    of a second, and the fastest repeat counts. However slow `fun` is, there are two runs.

    Parameters
    ----------
    fun : callable, C function or None
        As for `zolk.minimize`. None stands for ``(x[0] - 1)**2 + (x[-1] + 1)**2`` in C, which
        takes next to no time.
    x0, args
        As for `zolk.minimize`.
    **options
        The keywords of `zolk.minimize`, other than `workers`, `checkpoint`, `progress` and
        `covariance`. `max_iter` is the number of iterations to time. By default they are as many
        as take a hundredth of a second, or as the run has.

    Returns
    -------
    Timing
        The seconds, evaluations and overhead of an iteration.

    Raises
    ------
    ValueError
        If the run ends with no iteration after the set-up.

    Examples
    --------
    >>> import numpy as np, zolk
    >>> method = zolk.Katyusha(L=1e9, mu_f=1)
    >>> timing = zolk.timing.iteration(None, np.zeros(40), method=method, max_iter=100_000)
    >>> round(timing.evaluations)
    3
    """
    if fun is None:
        fun = _trivial(args, options)
    problem, objective, checked = read_call("iteration", fun, x0, args, options)
    count = None if checked.max_iter is None else checks.whole(checked.max_iter, "max_iter", 1)
    checked = checked._replace(max_iter=math.inf, rng=read_seed(checked.rng))
    bare = _BareCalls(objective)
    run = _set_up(problem, bare.noting, checked)
    bare.counts.clear()
    count, nfev = _warm_up(run, count)
    x = run.result(run.status).x
    rounds: list[tuple[float, float]] = []
    calls = []
    end = perf_counter() + _TOTAL_SECONDS
    while not rounds or perf_counter() < end:
        rounds.append(_time(_set_up(problem, objective, checked), count))
        calls.append(bare.seconds(x, nfev))
    seconds, evaluations = min(rounds)
    return Timing(seconds, evaluations, seconds - evaluations * min(calls) / nfev)


def _trivial(args: Any, options: dict[str, Any]) -> Any:
    if (
        not (isinstance(args, tuple) and args == ())
        or options.get("batched")
        or options.get("n_samples") is not None
    ):
        raise ValueError("fun=None is a C function, so it takes no args, batched or n_samples")
    return PROTOTYPE(TRIVIAL_ADDRESS)


def _set_up(problem: Problem, objective: Objective, options: Options) -> Run:
    run = plain_run(problem, objective, options, Limits(problem, options))
    run.driver.max_iter = 1 if run.plan.M else 0
    run.advance()
    return run


def _warm_up(run: Run, count: int | None) -> tuple[int, int]:
    """Run so many iterations, or as many as fill a round. Return them and their evaluations."""
    before = run.result(run.status)
    end = perf_counter() + _ROUND_SECONDS
    _time(run, count or 1)
    while count is None and run.status is Status.MAX_ITER and perf_counter() < end:
        run.driver.max_iter *= 2
        run.advance()
    return run.driver.max_iter - before.nit, run.method.probes.nfev - before.nfev


def _time(run: Run, count: int) -> tuple[float, float]:
    """Return the seconds and the evaluations of each of so many more iterations, or of the rest."""
    before = run.result(run.status)
    run.driver.max_iter += count
    start = perf_counter()
    run.advance()
    seconds = perf_counter() - start
    after = run.result(run.status)
    if (done := after.nit - before.nit) == 0:
        raise ValueError(f"the run has no iteration to time after its set-up. {after.message}")
    return seconds / done, (after.nfev - before.nfev) / done


class _BareCalls:
    """The calls of f that a run made, to be made again from a plain loop.

    A batch or a sample takes its own time, so one call of each size is kept, with its count.
    `noting` is the objective that keeps them, unless f is a C function, whose calls are all alike.
    """

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.noting = copy.copy(objective)
        self.noting.fun = self._note
        self.counts: collections.Counter[Any] = collections.Counter()
        self.arguments: dict[Any, tuple[Any, ...]] = {}

    def _note(self, x: Any, *rest: Any) -> Any:
        size = x.shape, self.objective.n_samples and len(rest[0])
        if not self.counts[size]:
            self.arguments[size] = x.copy(), *rest
        self.counts[size] += 1
        return self.objective.fun(x, *rest)

    def seconds(self, x: Array, nfev: int) -> float:
        """Time the calls that were noted, or so many of a C function at x."""
        if self.objective.compiled is not None:
            oracle = FunctionOracle(self.objective.compiled, x.size)
            return timeit.timeit(lambda: oracle.repeat(x, nfev), number=1)
        fun = self.objective.fun
        return sum(_time_calls(fun, self.arguments[size], n) for size, n in self.counts.items())


def _time_calls(fun: Callable[..., Any], arguments: tuple[Any, ...], count: int) -> float:
    x, *rest = arguments
    start = perf_counter()
    if rest:
        for _ in itertools.repeat(None, count):
            fun(*arguments)
    else:  # Python makes this form of call faster.
        for _ in itertools.repeat(None, count):
            fun(x)
    return perf_counter() - start
