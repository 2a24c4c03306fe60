"""Statuses in words, and traces from their rows."""

from __future__ import annotations

import numpy as np

from zolk.result import Status, Trace

TraceRow = tuple[int, int, float, float]

SUCCESSES = (Status.CONVERGED, Status.TARGET_REACHED, Status.NOISE_FLOOR)

_MESSAGES = {
    Status.RUNNING: "Still running.",
    Status.CONVERGED: "Converged: the optimality is within tol.",
    Status.TARGET_REACHED: "Reached the target.",
    Status.NOISE_FLOOR: (
        "As accurate as the noise or rounding in f allows. For more, make f more precise."
    ),
    Status.MAX_EVALS: "Ran out of evaluations. Raise max_evals to go on.",
    Status.MAX_ITER: "Ran out of iterations. Raise max_iter to go on.",
    Status.MAX_TIME: "Ran out of time. Raise max_time to go on.",
    Status.CALLBACK: "Stopped by the callback.",
    Status.STALLED: (
        "Stalled: no step lowers F, yet x could not be shown to be optimal. f may not be "
        "smooth or finite here; move its kinks to prox= and its limits to bounds=."
    ),
    Status.DIVERGED: "Diverged: f blew up or was not finite. x is the best point before that.",
    Status.UNBOUNDED: "F seems unbounded below. Check its sign, or add bounds or a penalty.",
    Status.INTERRUPTED: "Interrupted by an exception. x is the best point so far.",
}
_MAY_BE_THE_CONSTANTS = (
    Status.MAX_EVALS,
    Status.MAX_ITER,
    Status.MAX_TIME,
    Status.STALLED,
    Status.DIVERGED,
)


def message(status: Status, fixed: bool, nit: int) -> str:
    """Say what happened and what to do. `fixed` is whether the user gave the constants."""
    if status is Status.CONVERGED and nit == 0:
        return "Converged at x0: no probe showed a way down. If f is flat there, start elsewhere."
    if fixed and status in _MAY_BE_THE_CONSTANTS:
        return (
            f"{_MESSAGES[status]} The given L may be too small, or beta wrong for f; "
            "leave the constants out to have them measured."
        )
    return _MESSAGES[status]


def as_trace(rows: list[TraceRow], last: TraceRow) -> Trace:
    """Return the trace of `rows`, which `last` ends."""
    if rows and rows[-1][0] == last[0]:
        rows = rows[:-1]
    nfev, nit, fun, optimality = zip(*rows, last, strict=True)
    return Trace(np.array(nfev), np.array(nit), np.array(fun), np.array(optimality))
