"""Why a run ended, in words and figures, and traces from their rows."""

from __future__ import annotations

import contextlib
import enum
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zolk.methods import Katyusha, Subspace
from zolk.result import Result, Status, Trace

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk.methods import Method

TraceRow = tuple[int, int, float, float]

SUCCESSES = (Status.CONVERGED, Status.TARGET_REACHED, Status.NOISE_FLOOR)


class Cause(enum.IntEnum):
    """Which test ended a run, where its status does not say."""

    PLAIN = 0
    OPTIMAL_START = 1
    NOT_FINITE = 2
    WALL = 3
    KINK = 4
    FAINT_EFFECT = 5
    NO_DESCENT = 6
    UNRESOLVED = 7
    ROUGH = 8
    WAS_ROUGH = 9
    RANKED = 10
    FLATTENS = 11
    ROUGH_ROW = 12
    # What raises an error in a single run, or has its own words there
    BAD_X0 = 13
    BAD_START = 14
    PROX_FAILED = 15
    INFEASIBLE = 16
    PLATEAU = 17
    VANISHED_TERM = 18
    VALLEY = 19
    SUBSPACE = 20
    AVERAGED = 21
    WIDE = 22


class Figures(NamedTuple):
    """What a message may quote."""

    nfev: int
    nit: int
    fun: float
    optimality: float
    tol: float
    cause: int = Cause.PLAIN
    predicted: float = np.nan
    noise: float = np.nan
    prox_error: float = 0.0
    settings: Method | None = None


_MESSAGES = {
    Status.RUNNING: "Still running.",
    Status.CONVERGED: "Converged: the optimality, {0.optimality:.1e}, is within tol={0.tol:g}.",
    Status.TARGET_REACHED: "Reached the target, with F={0.fun:.8g}.",
    Status.NOISE_FLOOR: (
        "As accurate as the noise or rounding in f allows: what is left to gain is lost in a "
        "noise of {0.noise:.1e}, at an optimality of {0.optimality:.1e}. For more, make f more "
        "precise."
    ),
    Status.MAX_EVALS: "Ran out of evaluations, after {0.nfev}. Raise max_evals to go on.",
    Status.MAX_ITER: "Ran out of iterations, after {0.nit}. Raise max_iter to go on.",
    Status.MAX_TIME: "Ran out of time, after {0.nfev} evaluations. Raise max_time to go on.",
    Status.CALLBACK: "Stopped by the callback.",
    Status.STALLED: (
        "Stalled: no step lowers F, yet x could not be shown to be optimal. The optimality is "
        "{0.optimality:.1e}, and tol is {0.tol:g}."
    ),
    Status.DIVERGED: "Diverged: f blew up or was not finite. x is the best point before that.",
    Status.UNBOUNDED: (
        "F seems unbounded below: it has reached {0.fun:.1e}. Check its sign, or add bounds or "
        "a penalty."
    ),
    Status.INTERRUPTED: "Interrupted by an exception. x is the best point so far.",
    Status.INFEASIBLE: (
        "Infeasible: no point near by meets the constraints, and x is the least infeasible one "
        "that was found. They may contradict each other; if not, start elsewhere."
    ),
}
_STALLS = {
    Cause.NOT_FINITE: "f is not finite on either side of x, or its slope overflows.",
    Cause.WALL: "f is not finite just downhill of x. State that limit in bounds= or prox=.",
    Cause.KINK: (
        "f is rough here: it has a kink, a jump or a wall. Move its kinks to prox=, or use "
        "method='cma-es'."
    ),
    Cause.ROUGH_ROW: (
        "f or a constraint is rough here, or fails close by. State a maximum or an absolute value "
        "as several smooth constraints, and move kinks of f to prox=."
    ),
    Cause.FAINT_EFFECT: (
        "A variable has no effect above the noise of {0.noise:.1e} here, but has one farther "
        "away, so x may be on a plateau. Start elsewhere."
    ),
    Cause.UNRESOLVED: (
        "f still seems to slope, but a noise of {0.noise:.1e} hides its shape along a flat or "
        "curved valley. x may be near the minimum; to be sure, make f more precise."
    ),
    Cause.NO_DESCENT: (
        "A decrease of {0.predicted:.1e} cannot be ruled out, which a noise of {0.noise:.1e} does "
        "not explain. f may not be smooth here, or x may lie in a very flat valley."
    ),
}
_FLATTENS = (
    "Stalled: F only flattens as a variable grows, and has no minimum that way, as when a line "
    "separates the data of a logistic regression. Add bounds or a penalty, or start elsewhere."
)
_CONFIRMED = (
    "restart of the evolution strategy found nothing better. That is strong evidence of a local "
    "minimum, though no gradient proves it."
)
_BY_RANK = (Cause.ROUGH, Cause.RANKED)
_RANKED = {
    Status.CONVERGED: "Converged: F has settled to {0.optimality:.1e} of its range, and a "
    + _CONFIRMED,
    Status.NOISE_FLOOR: "As accurate as the rounding in f allows: a " + _CONFIRMED,
    Status.STALLED: (
        "Stalled: restarts of the evolution strategy could not confirm x, since they disagree or "
        "f is noisy. x is the best point found, and may be near a minimum."
    ),
}
_HISTORY: dict[int, str] = {
    Cause.ROUGH: " f is rough (it has a kink, a jump or a wall), so CMA-ES took over.",
    Cause.WAS_ROUGH: (
        " f was rough on the way, so CMA-ES took over until it reached a point where f is smooth."
    ),
    Cause.AVERAGED: " The noise was too loud for differences, so CMA-ES took over and averaged it.",
    Cause.WIDE: " The model is rough or random, so its slopes were measured over long steps.",
}
_INEXACT_PROX = (
    "As accurate as your prox and f allow: the prox is good to about {0.prox_error:.0e}, and f has "
    "a noise of {0.noise:.1e}. They may hide a decrease of {0.predicted:.1e} or a few times that."
)
NO_START = (
    "Ran out of time in the search for a feasible start, before f was called. x is not feasible. "
    "Raise max_time."
)
NO_VALUE = "Ran out of time before fun returned its first residuals. Raise max_time."
PROX_FAILED = "Stalled: {}. x is the best feasible point so far."
INFEASIBLE = "Stalled: x is not feasible, since your prox moves it however small its step is."
_OWN_WORDS: dict[int, str] = {
    Cause.BAD_X0: "Stalled: x0 is not finite.",
    Cause.BAD_START: "Stalled: fun is not finite at x0; start from a point where it is.",
    Cause.PROX_FAILED: "Stalled: the prox failed. Solve this problem alone to see why.",
    Cause.INFEASIBLE: INFEASIBLE,
    Cause.FLATTENS: _FLATTENS,
    Cause.PLATEAU: (
        "Stalled: x0 is on a plateau, where F is flat as far as any probe went. Start elsewhere."
    ),
    Cause.VALLEY: (
        "Stalled: x lies in a flat valley whose floor still slopes, and it may fall for ever. Some "
        "variables can make up for each other. Start elsewhere, add bounds, or use fewer."
    ),
    Cause.VANISHED_TERM: (
        "Stalled: the start makes a term of the model vanish, so some variables have no effect "
        "at x0, although they have one elsewhere. Start them nearer to their values."
    ),
}
_UNUSED = (
    " The given {} was not used: mu is 0, so Katyusha tuned itself. For the paper's Algorithm 1, "
    "give mu_f or theta, or put a SquaredL2 on every variable."
)
_NO_STEP = " The run ended before its first step."
_BY_SUBSPACE = " The subspace method ran, which steps along a few random directions."
_JUDGED = " The subspace method ran until it gained little, and the quasi-Newton method went on."
_MAY_BE_THE_CONSTANTS = (
    Status.MAX_EVALS,
    Status.MAX_ITER,
    Status.MAX_TIME,
    Status.STALLED,
    Status.DIVERGED,
)


def message(status: Status, fixed: bool, figures: Figures) -> str:
    """Say which test fired, and what to do. `fixed` is whether the user gave the constants."""
    cause = figures.cause
    if status is Status.CONVERGED and (figures.nit == 0 or cause == Cause.OPTIMAL_START):
        text = "Converged at x0: no probe showed a way down. If f is flat there, start elsewhere."
    elif cause in _OWN_WORDS:
        text = _OWN_WORDS[cause]
    else:
        text = _template(status, fixed, figures).format(figures) + _HISTORY.get(cause, "")
    method = figures.settings
    if cause == Cause.SUBSPACE:
        text += _BY_SUBSPACE
    elif isinstance(method, Subspace):
        text += _JUDGED
    if figures.nit == 0 and status in (Status.MAX_EVALS, Status.MAX_TIME):
        text += _NO_STEP
    if isinstance(method, Katyusha) and (method.L or method.M) and not fixed:
        return text + _UNUSED.format("L" if method.L else "M")
    return text


def _template(status: Status, fixed: bool, figures: Figures) -> str:
    text = _MESSAGES[status]
    if figures.cause in _BY_RANK:
        text = _RANKED.get(status, text)
    if fixed and status in _MAY_BE_THE_CONSTANTS:
        return text + (
            " The given L may be too small, or beta wrong for f; "
            "leave the constants out to have them measured."
        )
    if figures.cause in _STALLS and status is Status.STALLED:
        return text + " " + _STALLS[Cause(figures.cause)]
    return _INEXACT_PROX if figures.prox_error and status is Status.NOISE_FLOOR else text


def attach(error: BaseException, outcome: Callable[[], object]) -> None:
    """Let an exception carry what was found before it."""
    with contextlib.suppress(Exception):  # The first error matters more.
        error.zolk_result = outcome()  # type: ignore[attr-defined]


def summary(now: Result) -> str:
    """Return the one line that stands for an iteration."""
    return (
        f"nit={now.nit} nfev={now.nfev} F={now.fun:.10g} "
        f"optimality={now.optimality:.1e} noise={now.noise:.1e}"
    )


def as_trace(rows: list[TraceRow], last: TraceRow) -> Trace:
    """Return the trace of `rows`, which `last` ends."""
    if rows and rows[-1][0] == last[0]:
        rows = rows[:-1]
    nfev, nit, fun, optimality = zip(*rows, last, strict=True)
    return Trace(np.array(nfev), np.array(nit), np.array(fun), np.array(optimality))
