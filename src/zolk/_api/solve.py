"""A run from start to end, with its workers, its checkpoint and its progress bar."""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING, Any

from zolk._input import checks
from zolk._oracle.oracle import BatchOracle
from zolk._oracle.values import evaluate_once
from zolk._problem.problem import Limits, read_seed
from zolk._run.driver import FIRST_VALUE_SECONDS
from zolk._run.outcome import NO_VALUE
from zolk._run.progress import Progress
from zolk._run.run import Run

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk._oracle.objective import Objective
    from zolk._oracle.oracle import Oracle
    from zolk._oracle.reader import ResidualReader
    from zolk._oracle.values import Submit
    from zolk._problem.options import Options
    from zolk._problem.problem import Problem
    from zolk._run.checkpoint.checkpoint import Checkpoint
    from zolk.result import Result


def solve(problem: Problem, objective: Objective, options: Options) -> Result:
    """Run the problem's method on the objective, to its end."""
    limits = Limits(problem, options)
    progress = checks.flag(options.progress, "progress")
    if options.workers is None and options.checkpoint is None and not progress:
        run = plain_run(problem, objective, options, limits)
        run.advance()
        return run.result(run.status)
    file = None
    if options.checkpoint is not None:
        from zolk._run.checkpoint.checkpoint import Checkpoint

        # It takes its digests before the args or the user's prox are used.
        file = Checkpoint(options.checkpoint, objective.args, problem.penalty.operators)
    objective = _with_constraints(problem, objective)
    run = Run(problem, limits, read_seed(options.rng), options.callback, options.trace)
    stack = contextlib.ExitStack()
    try:
        with stack:
            _run_with_extras(run, objective, options.workers, file, progress, stack)
        return run.result(run.status)
    except KeyboardInterrupt as interrupt:
        stack.close()  # Ctrl-C may have come just as the stack began to close,
        if file is not None:
            file.release()  # or just as it came to the file's lock.
        run.attach_result(interrupt)
        raise


def plain_run(problem: Problem, objective: Objective, options: Options, limits: Limits) -> Run:
    """Return a run in this thread, with no checkpoint and no progress bar, ready to advance."""
    objective = _with_constraints(problem, objective)
    run = Run(problem, limits, read_seed(options.rng), options.callback, options.trace)
    _connect(run, objective, objective.oracle(limits.deadline), objective.submit, None)
    return run


def _with_constraints(problem: Problem, objective: Objective) -> Objective:
    if not problem.is_sequential:
        return objective
    from zolk._run.joint import Joint

    return Joint(objective, problem.constraints)


def _run_with_extras(
    run: Run,
    objective: Objective,
    workers: Any,
    file: Checkpoint | None,
    progress: bool,
    stack: contextlib.ExitStack,
) -> None:
    watchers = []
    if file is not None:
        file.open(stack)
    oracle, submit = _open_oracle(objective, workers, run.limits.deadline, stack)
    _connect(run, objective, oracle, submit, file)
    if file is not None and run.has_start:
        file.follow(run, submit, stack)
        watchers.append(file.tick)
    if progress:
        watchers.append(stack.enter_context(contextlib.closing(Progress(run))).tick)
    run.advance(watchers)


def _open_oracle(
    objective: Objective, workers: Any, deadline: float, stack: contextlib.ExitStack
) -> tuple[Oracle, Submit]:
    """Return the run's oracle, and the way to evaluate other points where it does."""
    if workers is not None:
        from zolk._run.parallel.workers import open_workers

        if team := open_workers(workers, objective, stack):
            submit = objective.check(team.evaluate)
            return BatchOracle(submit, deadline if team.blocks else math.inf), submit
    return objective.oracle(deadline), objective.submit


def _connect(
    run: Run, objective: Objective, oracle: Oracle, submit: Submit, file: Checkpoint | None
) -> None:
    """Give the run its oracle, and the shapes of f's outputs from a checkpoint or a first call."""
    run.connect(oracle)
    if objective.reader is None or objective.compiled is not None:
        return
    if file is not None and (shapes := file.saved_shapes(run.problem)):
        run.reshape(*shapes)
        objective.reader.expect(*shapes)
    elif run.has_start and objective.reader.shape is None:
        _find_shapes(run, objective.reader, submit)


def _find_shapes(run: Run, reader: ResidualReader, submit: Submit) -> None:
    x0 = run.method.probes.points(1)[0]
    with run.keeping_result():
        first = evaluate_once(submit, x0, run.limits.deadline + FIRST_VALUE_SECONDS)
        if first is not None and reader.size is None and len(reader.shape or ()) > 1:
            first = first.copy()  # f may use its array again.
            _check_matrix(run, reader.shape or (), x0, first, submit)
    if first is None:
        run.give_up(NO_VALUE)
        return
    run.reshape(reader.shape, reader.sizes)
    if run.has_start:
        run.method.probes.fill([first])


def _check_matrix(
    run: Run, shape: tuple[int, ...], x0: Array, first: Array, submit: Submit
) -> None:
    from zolk._run.broadcast import require_no_broadcast
    from zolk._run.nearby import nearby

    def at_generic_point(seed: int) -> Any:
        point = nearby(run.problem, x0, run.limits.deadline, seed)
        return None if point is None else evaluate_once(submit, point, run.limits.deadline)

    require_no_broadcast(shape, first, at_generic_point)
