"""Whether f is still the function that a checkpoint was made with, by its values at two points."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zolk._oracle.agreement import ROUNDING, are_apart, rounding
from zolk._oracle.values import evaluate_once
from zolk._problem.constraints import limits_of
from zolk._run.nearby import is_within_step, nearby
from zolk._run.plan import BARRIER

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk._oracle.values import Submit
    from zolk._run.run import Run

_NOISES = 10  # The stored value may be the luckiest of many, and the noise level is an estimate.
_MOST_VALUES = 12
_REPEATS = 3  # So many equal values show that f has no random noise.


class Reading(NamedTuple):
    """F at a point, and then the values of the constraints there, each NaN if it is not known."""

    x: Array
    values: Array


def take_reading(run: Run, submit: Submit) -> Reading | None:
    """Return one at a generic point near the best, or None if `max_time` passes first."""
    x = nearby(run.problem, run.method.best(True)[0], run.limits.deadline)
    values = None if x is None else _evaluate(run, submit, x)
    return None if x is None or values is None else Reading(x, values)


def is_in_reach(run: Run, reading: Reading | None) -> bool:
    """Whether there is one, and `max_step` lets f be called there."""
    return reading is not None and is_within_step(run.problem, run.method.best(True)[0], reading.x)


def find_change(
    run: Run, submit: Submit, first_value: float, generic: Reading | None
) -> str | None:
    """Say how F or a constraint has changed, or return None if it has not."""
    # The best value of a seeded f is a mean, which no one seed repeats.
    readings = {} if run.problem.seeded else {"its best point": _best_reading(run)}
    if generic is not None and is_in_reach(run, generic):
        readings["a second point"] = generic
    for place, reading in readings.items():
        if change := _compare(run, submit, reading, first_value):
            name, before, now = change
            return f"{name} was {before} at {place}, and is now {now} there"
    return None


def _compare(
    run: Run, submit: Submit, reading: Reading, first_value: float
) -> tuple[str, float, float] | None:
    """More than one value is spent only if the first is off, to see whether noise explains that.

    If `max_time` passes first, the run will end at once and claim nothing.
    """
    known = np.isfinite(reading.values)
    if not known[0]:
        return None
    before = reading.values[known]
    allowed = _allowance(run, reading, first_value)[known]
    values: list[Array] = []
    changed = np.ones(len(before), bool)
    while len(values) < _MOST_VALUES and not _is_repeated(values):
        if (fresh := _evaluate(run, submit, reading.x)) is None:
            return None
        values.append(fresh[known])
        if finite := [value for value in values if np.isfinite(value).all()]:
            changed = are_apart([before], finite, allowed)
            if not changed.any():
                return None
    i = int(changed.argmax())
    return f"value {i - 1} of the constraints" if i else "F", before[i], values[-1][i]


def _evaluate(run: Run, submit: Submit, x: Array) -> Array | None:
    if (returned := evaluate_once(submit, x, run.limits.deadline)) is None:
        return None
    value = run.method.probes.value(returned) + run.method.prox.psi(x)
    return np.append(value, _constraints_in(run, np.ravel(returned)))


def _best_reading(run: Run) -> Reading:
    x, value, _ = run.method.best(True)
    values = np.full(value_count(run), np.nan)
    values[0] = value
    kept = run.method.probes.residuals
    if kept is not None and (row := kept.at(x)) is not None:
        values[1:] = _constraints_in(run, row)
    return Reading(x, values)


def value_count(run: Run) -> int:
    return 1 + len(limits_of(run.problem.constraints)[0])


def _constraints_in(run: Run, row: Array) -> Array:
    """They follow f or the residuals."""
    return row[len(row) + 1 - value_count(run) :]


def _allowance(run: Run, reading: Reading, first_value: float) -> Array:
    """Return how far each value may be off, by rounding and by the known noise."""
    psi = run.method.prox.psi(reading.x)
    size = abs(reading.values[0]) + (abs(psi) if math.isfinite(psi) else 0)
    noise = run.problem.noise or 0.0
    if not run.problem.seeded:
        noise = np.fmax(run.method.figures()["noise"], noise)
    allowed = rounding(size, abs(first_value)) + _NOISES * noise
    if not run.problem.is_sequential:
        return np.array([allowed])
    if run.method.stage == BARRIER:  # Nothing is known of the constraints' noise.
        return np.append(allowed, np.full(len(reading.values) - 1, np.inf))
    scaling = run.method.core.parts()["gauge"].arrays()
    sizes = np.abs(reading.values[1:]) + scaling["unit"][1:]
    return np.append(allowed, ROUNDING * sizes + _NOISES * scaling["noise"][1:])


def _is_repeated(values: list[Array]) -> bool:
    return len(values) >= _REPEATS and all((value == values[0]).all() for value in values)
