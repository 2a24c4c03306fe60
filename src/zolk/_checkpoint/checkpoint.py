"""When a run is saved, and how it resumes."""

from __future__ import annotations

import hashlib
import os
import time
import warnings
from typing import Any

import numpy as np

from zolk._checkpoint import archive, problem, snapshot
from zolk._problem.penalty import read_penalty
from zolk._problem.problem import Limits
from zolk._run.run import Run, Watcher

_SHARE = 0.04  # of the run's time that saving may take


class Checkpoint(Watcher):
    """Resumes `run` from the file if there is one, and otherwise makes the file at once."""

    def __init__(self, run: Run, path: Any, args: tuple[Any, ...] | None) -> None:
        self.run, self.path = run, archive.read_path(path, "checkpoint")
        self.args = None if args is None else _digest(args)
        self.due = 0.0
        self.warned = False
        if not run.has_start:
            return
        if os.path.exists(self.path):
            _resume(run, self.path, self.args)
        else:
            save(run, self.path, self.args)

    def tick(self) -> None:
        if time.monotonic() >= self.due:
            self.pause()

    def pause(self) -> None:
        if not self.run.is_whole:  # The last file is whole, and this state is not.
            return
        start = time.monotonic()
        try:
            save(self.run, self.path, self.args)
        except OSError as error:  # The evaluations are worth more than their copy.
            if not self.warned:
                warnings.warn(f"the run goes on, but {error}", RuntimeWarning, stacklevel=1)
            self.warned = True
        self.due = start + (time.monotonic() - start) / _SHARE


def save(run: Run, path: str, args: str | None = None) -> None:
    header, arrays = snapshot.capture(run)
    archive.write(path, header | {"args": args}, arrays)


def load(path: str, prox: Any, callback: Any, limits: dict[str, Any]) -> Run:
    """Return the saved run, for a caller who does not restate its problem."""
    header, arrays = archive.read(path)
    with archive.blamed_on(path):
        saved = problem.rebuild(header["problem"], arrays)
        given = Limits(saved.x0.size, **header["limits"]).given
    if prox is not None:
        saved.penalty.operator = read_penalty(saved.x0.shape, None, prox).operator
    if saved.penalty.coupled == "Custom" and saved.penalty.operator is None:
        raise ValueError(f"checkpoint {path} was made with a custom operator; pass it as prox=")
    new_limits = Limits(saved.x0.size, **given | limits)
    run = Run(saved, new_limits, [0, 0, 0], callback, "trace" in arrays)
    if run.has_start:
        _restore(run, path, header, arrays, keep_batch=True)
    # With another budget, the pending points may be more or fewer than were handed out.
    run.asked &= new_limits.given["max_evals"] == given["max_evals"]
    return run


def _resume(run: Run, path: str, args: str | None) -> None:
    """Fill a new run from a file, which must hold the same problem."""
    header, arrays = archive.read(path)
    with archive.blamed_on(path):
        names = problem.differences(run.problem, header["problem"], arrays)
        if None not in (args, header["args"]) and args != header["args"]:
            names.append("args")
    if names:
        raise ValueError(
            f"checkpoint {path} is from another problem: it differs in {', '.join(names)}. "
            "Only the limits may change; use another path to start afresh"
        )
    _restore(run, path, header, arrays, keep_batch=False)
    run.asked = False


def _restore(
    run: Run, path: str, header: archive.Header, arrays: archive.Arrays, keep_batch: bool
) -> None:
    """`keep_batch` is whether the caller may hold the pending points, and bring their values."""
    with archive.blamed_on(path):
        whole = snapshot.restore(run, header, arrays)
    if not whole:
        run.method.rebuild(keep_batch)


def _digest(args: tuple[Any, ...]) -> str:
    """Hash the numbers and numeric arrays. Other objects have no stable identity."""
    digest = hashlib.sha256()
    for value in args:
        if isinstance(value, (int, float, np.generic, np.ndarray)):
            array = np.asarray(value)
            if array.dtype.kind in "fiubc":
                digest.update(repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()
