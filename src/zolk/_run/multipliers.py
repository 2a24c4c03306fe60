"""What a result says of its constraints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from zolk._problem import rows
from zolk._problem.compile import Compiler
from zolk._problem.constraints import limits_of, split_multipliers
from zolk._prox.prox import Sum
from zolk._run.plan import BARRIER

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk._models.models import Method
    from zolk._problem.constraints import Entry
    from zolk._problem.penalty import Penalty
    from zolk._problem.problem import Problem
    from zolk.result import Result

_ON_LIMIT = 1e-8  # of a row's terms, which is a little more than a feasible point may miss by
_MOST_ENTRIES = 10**7  # of the active rows. A dense solve with more could take longer than the run.


def report_size(problem: Problem) -> int:
    if not problem.constraints:
        return 0
    own = len(limits_of(problem.constraints)[0])
    return 1 + own + problem.penalty.row_count


def report_on(problem: Problem, method: Method, whole: bool, success: bool) -> Array:
    """Return the largest violation at the best point, and then all multipliers."""
    x, _, gradient = method.best(whole)
    report = method.core.constraint_report(x)
    if method.stage == BARRIER:
        report = np.full(report_size(problem), np.nan)
        report[0] = _barrier_violation(problem, method, x)
    elif report is None:
        report = np.r_[0.0, _from_gradient(problem.penalty, x, gradient if success else None)]
    report = report[: report_size(problem)]  # The rows of a penalty have multipliers too.
    report[0] = np.maximum(report[0], _linear_violation(problem.penalty, x))
    if relay := method.probes.relay:
        report[len(report) - problem.penalty.row_count + relay.kept.flat_rows()] = np.nan
    if not success:
        report[1:] = np.nan
    return report


def add_constraints(result: Result, entries: tuple[Entry, ...], report: Array) -> None:
    result.violation = float(report[0])
    result.multipliers = split_multipliers(entries, report[1:])


def _barrier_violation(problem: Problem, method: Method, x: Array) -> float:
    lower, upper = limits_of(problem.constraints)
    outputs = method.probes.residuals.at(x) if method.probes.residuals else None
    if outputs is None:
        return np.nan
    values = outputs[len(outputs) - len(lower) :]
    return float(np.abs(values - values.clip(lower, upper)).max())


def _linear_violation(penalty: Penalty, x: Array) -> float:
    if not penalty.linear_terms:
        return 0.0
    data = penalty.data
    return rows.violation(rows.product(data, x), data["lower"], data["upper"])


def _with_other_terms(penalty: Penalty, x: Array, slopes: Array) -> Array:
    """Add the subgradients that all terms but the rows and the separable part have at an answer."""
    slopes = np.where(penalty.lower < penalty.upper, slopes, 0)
    if not (np.isfinite(slopes).all() and slopes.any()):
        return np.full(len(x), np.nan)
    step = (np.abs(x).max() or 1.0) / np.abs(slopes).max()
    whole = Compiler(penalty).prox()
    assert isinstance(whole, Sum)
    whole.prox(x - step * slopes, np.full(len(x), step))
    return -whole.last_subgradient()


def _from_gradient(penalty: Penalty, x: Array, slopes: Array | None) -> Array:
    """Balance F's gradient with the active rows, in the variables that nothing else holds."""
    data = penalty.data
    if not penalty.linear_terms:
        return np.empty(0)
    multipliers = np.full(len(data["lower"]), np.nan)
    if slopes is None:
        return multipliers
    if len(penalty.terms) > 1:
        slopes = _with_other_terms(penalty, x, slopes)
    values = rows.product(data, x)
    sizes = rows.product(data | {"entries": np.abs(data["entries"])}, np.abs(x))
    active = np.minimum(values - data["lower"], data["upper"] - values) <= _ON_LIMIT * sizes
    offset = x if penalty.kink is None else x - penalty.kink
    gradient = slopes + penalty.l1 * np.sign(offset)
    gradient += penalty.l2 * (x if penalty.centre is None else x - penalty.centre)
    on_ball = bool(np.abs(offset).sum() >= (1 - _ON_LIMIT) * data.get("radius", np.inf))
    on_kink = (offset == 0) & ((penalty.l1 > 0) | on_ball)
    free = (penalty.lower < x) & (x < penalty.upper) & ~on_kink
    if np.isfinite(gradient[free]).all() and np.count_nonzero(active) * len(x) <= _MOST_ENTRIES:
        normals = rows.take(rows.matrix_of(data), np.flatnonzero(active)).dense(len(x))[:, free]
        if on_ball:
            normals = np.vstack([normals, np.sign(offset[free])])
        norms = np.linalg.norm(normals, axis=1)
        norms[norms == 0] = 1
        forces = np.linalg.lstsq(normals.T / norms, -gradient[free], rcond=None)[0] / norms
        multipliers[:] = 0
        multipliers[active] = forces[: len(forces) - on_ball]
    return multipliers
