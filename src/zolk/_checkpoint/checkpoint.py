"""When `minimize` saves a run, and how it resumes one."""

from __future__ import annotations

import os
import time
import warnings
from typing import TYPE_CHECKING, Any

from zolk._checkpoint import archive, problem, snapshot
from zolk._checkpoint.fresh_value import find_change
from zolk._problem import checks
from zolk._problem.constraints import evaluated
from zolk._run.run import Run, Watcher

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._checkpoint.fingerprint import Fingerprint
    from zolk._oracle.values import Submit
    from zolk._problem.problem import Problem

_SHARE = 0.04  # of the run's time that saving may take, and as much for reading its data again


class Checkpoint(Watcher):
    """Resumes `run` from the file if there is one, and otherwise makes the file at once."""

    def __init__(self, run: Run, path: Any, fingerprint: Fingerprint, submit: Submit) -> None:
        self.run, self.fingerprint = run, fingerprint
        self.path = archive.read_path(path, "checkpoint")
        self.review_due = self.save_due = 0.0
        self.warned = False
        if not run.has_start:
            return
        if os.path.exists(self.path):
            self._resume(submit)
        else:
            archive.write(self.path, *snapshot.capture(run, fingerprint))

    def tick(self) -> None:
        self.review_due = _when_due(self.review_due, self.fingerprint.review)
        self.save_due = _when_due(self.save_due, self._save)

    def pause(self) -> None:
        self.fingerprint.review()
        self._save()

    def _save(self) -> None:
        if not self.run.is_whole:  # The last file is whole, and this state is not.
            return
        try:
            archive.write(self.path, *snapshot.capture(self.run, self.fingerprint))
        except OSError as error:  # The evaluations are worth more than their copy.
            if not self.warned:
                warnings.warn(f"the run goes on, but {error}", RuntimeWarning, stacklevel=1)
            self.warned = True

    def _resume(self, submit: Submit) -> None:
        run, path = self.run, self.path
        header, arrays = archive.read(path)
        with archive.blamed_on(path):
            names = problem.differences(run.problem, header["problem"], arrays)
            names += self.fingerprint.adopt(header)
        if names:
            raise problem.refusal(path, f"it differs in {', '.join(names)}")
        with archive.blamed_on(path):
            snapshot.restore(run, header, arrays, keep_batch=False)
            first_value = checks.real(header["record"]["start_value"], "start_value")
        try:
            change = find_change(run, submit, first_value)
        except BaseException as error:
            run.attach_result(error)
            raise
        if change:
            raise problem.refusal(path, f"fun, its data or prox must have changed, since {change}")


def saved_shape(
    checkpoint: Any, own: Problem
) -> tuple[tuple[int, ...] | None, tuple[int, ...]] | None:
    """Return the shape of its residuals and its constraints' sizes, or None if there is no file."""
    path = archive.read_path(checkpoint, "checkpoint")
    if not os.path.exists(path):
        archive.require_writable(path)  # before the first evaluation is paid for
        return None
    header, arrays = archive.read(path)
    with archive.blamed_on(path):
        misfit = problem.read_fit(header["problem"])
        entries = problem.read_entries(header["problem"], arrays)
    if misfit is None and own.misfit is not None:
        raise problem.refusal(path, "its fun gave one value, and not residuals")
    if not problem.have_equal_limits(own.constraints, entries):
        raise problem.refusal(path, "it differs in constraints")
    return misfit and misfit.shape, tuple(entry.size for entry in evaluated(entries))


def _when_due(due: float, work: Callable[[], None]) -> float:
    """Do the work if it is due, and return when it is due next."""
    start = time.monotonic()
    if start < due:
        return due
    work()
    return start + (time.monotonic() - start) / _SHARE
