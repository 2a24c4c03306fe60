"""A run from start to end, with its workers, its checkpoint and its progress bar."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

from zolk._core.core import FIRST_VALUE_SECONDS
from zolk._oracle.oracle import BatchOracle
from zolk._oracle.values import evaluate_once
from zolk._problem import checks
from zolk._problem.problem import read_seed
from zolk._run.outcome import NO_VALUE
from zolk._run.progress import Progress
from zolk._run.run import Run, Watcher

if TYPE_CHECKING:
    from zolk._checkpoint.fingerprint import Fingerprint
    from zolk._oracle.objective import Objective
    from zolk._oracle.reader import ResidualReader
    from zolk._oracle.values import Submit
    from zolk._problem.problem import Limits, Problem
    from zolk.result import Result


def solve(
    problem: Problem,
    limits: Limits,
    objective: Objective,
    rng: Any,
    callback: Any,
    trace: Any,
    progress: Any,
    workers: Any,
    checkpoint: Any,
) -> Result:
    progress, fingerprint = checks.flag(progress, "progress"), None
    if checkpoint is not None:
        from zolk._checkpoint.fingerprint import Fingerprint

        fingerprint = Fingerprint(objective.args, problem.penalty.operator)  # before either is used
    if problem.is_sequential:
        from zolk._oracle.joint import Joint

        objective = Joint(objective, problem.constraints)
    run = Run(problem, limits, read_seed(rng), callback, trace)
    if workers is None:
        return _finish(run, objective, None, checkpoint, fingerprint, progress)
    from zolk._parallel.workers import open_workers

    with contextlib.ExitStack() as stack:
        submit = open_workers(workers, objective, limits.deadline, stack)
        checked = None if submit is None else objective.check(submit)
        return _finish(run, objective, checked, checkpoint, fingerprint, progress)


def _finish(
    run: Run,
    objective: Objective,
    submit: Submit | None,
    checkpoint: Any,
    fingerprint: Fingerprint | None,
    progress: bool,
) -> Result:
    oracle = objective.oracle() if submit is None else BatchOracle(submit)
    run.connect(oracle)
    if objective.reader is not None and objective.compiled is None:
        _find_shape(run, objective.reader, submit or objective.submit, checkpoint)
        run.connect(oracle)
    watchers: list[Watcher] = []
    if fingerprint is not None:
        from zolk._checkpoint.checkpoint import Checkpoint

        watchers.append(Checkpoint(run, checkpoint, fingerprint, submit or objective.submit))
    if progress:
        watchers.append(Progress(run))
    run.advance(watchers)
    return run.result(run.status)


def _find_shape(run: Run, reader: ResidualReader, submit: Submit, checkpoint: Any) -> None:
    """Until a first row or a checkpoint shows the shapes in a row, the run has a stand-in."""
    if checkpoint is not None:
        from zolk._checkpoint.checkpoint import saved_shape

        if (shape := saved_shape(checkpoint, run.problem)) is not None:
            run.reshape(*shape)
            reader.expect(*shape)
            return
    if not run.has_start:
        return
    deadline = run.limits.deadline + FIRST_VALUE_SECONDS
    try:
        first = evaluate_once(submit, run.method.probes.rows(1)[0], deadline)
    except BaseException as error:
        run.attach_result(error)
        raise
    if first is None:
        run.give_up(NO_VALUE)
        return
    run.reshape(reader.shape, reader.sizes)
    if run.has_start:
        run.method.probes.fill([first])
