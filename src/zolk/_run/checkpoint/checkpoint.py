"""When `minimize` saves a run, and how it resumes one."""

from __future__ import annotations

import contextlib
import time
import warnings
from typing import TYPE_CHECKING, Any

from zolk._input import checks
from zolk._kernels.system.interrupts import deferred_interrupt
from zolk._problem.constraints import evaluated
from zolk._run.checkpoint import archive, fresh_value, problem, snapshot
from zolk._run.checkpoint.fingerprint import Fingerprint
from zolk._run.outcome import attach

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._oracle.values import Submit
    from zolk._problem.problem import Problem
    from zolk._run.checkpoint.contents import Arrays, Header
    from zolk._run.run import Run

_SHARE = 0.04  # of the run's time that saving may take, and as much for reading its data again


class Checkpoint:
    """The file of one call. `open` claims and reads it, and `follow` ties it to the run."""

    run: Run
    submit: Submit

    def __init__(self, path: Any, args: tuple[Any, ...], operators: list[Any]) -> None:
        self.path = archive.read_path(path, "checkpoint")
        self.fingerprint = Fingerprint(args, operators)
        self.saved: tuple[Header, Arrays] | None = None
        self.claim = contextlib.ExitStack()
        self.review_due = self.save_due = 0.0
        self.failure: OSError | None = None  # of the latest save

    def open(self, stack: contextlib.ExitStack) -> None:
        stack.callback(self.release)
        with deferred_interrupt():
            self.claim.enter_context(archive.claim(self.path))
        if not archive.is_blank(self.path):
            self.saved = archive.read(self.path)

    def release(self) -> None:
        """Let other runs have the file. A second call does nothing."""
        with deferred_interrupt():
            self.claim.close()

    def saved_shapes(self, own: Problem) -> tuple[tuple[int, ...] | None, tuple[int, ...]] | None:
        """Return the shape of the residuals and the constraints' sizes, or None for a new run."""
        if self.saved is None:
            return None
        header, arrays = self.saved
        with archive.blamed_on(self.path):
            misfit = problem.read_fit(header["problem"])
            entries = problem.read_entries(header["problem"], arrays)
        if misfit is None and own.misfit is not None:
            raise problem.refusal(self.path, "its fun gave one value, and not residuals")
        if not problem.have_equal_limits(own.constraints, entries):
            raise problem.refusal(self.path, "it differs in constraints")
        return misfit and misfit.shape, tuple(entry.size for entry in evaluated(entries))

    def follow(self, run: Run, submit: Submit, stack: contextlib.ExitStack) -> None:
        """Resume the run, or else make the file at once. It is saved again as `stack` closes."""
        self.run = run
        self.submit = submit
        if self.saved is None:
            archive.write(self.path, *snapshot.capture(run, self.fingerprint))
        else:
            self._resume(*self.saved)
            self.saved = None
        stack.push(self._close)
        self._renew_reading()

    def tick(self) -> None:
        self.review_due = _when_due(self.review_due, self.fingerprint.review)
        self.save_due = _when_due(self.save_due, self._save_in_passing)

    def _resume(self, header: Header, arrays: Arrays) -> None:
        run, path = self.run, self.path
        with archive.blamed_on(path):
            names = problem.differences(run.problem, header["problem"], arrays)
            names += self.fingerprint.adopt(header)
        if names:
            raise problem.refusal(path, f"it differs in {', '.join(names)}")
        with deferred_interrupt(), archive.blamed_on(path):
            snapshot.restore(run, self.fingerprint, header, arrays, keep_batch=False)
            first_value = checks.real(header["record"]["start_value"], "start_value")
        with run.keeping_result():
            change = fresh_value.find_change(
                run, self.submit, first_value, self.fingerprint.reading
            )
        if change:
            raise problem.refusal(path, f"fun, its data or prox must have changed, since {change}")

    def _renew_reading(self) -> None:
        if not fresh_value.is_in_reach(self.run, self.fingerprint.reading):
            with self.run.keeping_result():
                self.fingerprint.reading = fresh_value.take_reading(self.run, self.submit)

    def _save_in_passing(self) -> None:
        """The evaluations are worth more than their copy, so the run goes on whatever happens."""
        has_failed = self.failure is not None
        self._save()
        if self.failure is not None and not has_failed:
            warnings.warn(f"the run goes on, but {self.failure}", RuntimeWarning, stacklevel=1)

    def _save(self) -> None:
        if not self.run.is_whole:  # The last file is whole, and this state is not.
            return
        try:
            archive.write(self.path, *snapshot.capture(self.run, self.fingerprint))
            self.failure = None
        except OSError as error:
            self.failure = error

    def _close(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        try:
            if error is None and self.run.is_whole and self.run.problem.max_step is not None:
                self._renew_reading()
        finally:
            with deferred_interrupt():
                self.fingerprint.review()
                self._save()
        if self.failure is not None and error is not None:
            error.add_note(f"Also, {self.failure}")
        elif self.failure is not None:
            attach(self.failure, lambda: self.run.result(self.run.status))
            raise self.failure


def _when_due(due: float, work: Callable[[], None]) -> float:
    """Do the work if it is due, and return when it is due next."""
    start = time.monotonic()
    if start < due:
        return due
    work()
    return start + (time.monotonic() - start) / _SHARE
