"""Whether f is still the function that a checkpoint was made with, by its value at one point."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from zolk._oracle.values import evaluate_once

if TYPE_CHECKING:
    from zolk._oracle.values import Submit
    from zolk._problem.checks import Array
    from zolk._run.run import Run

_ROUNDING = 1e-10  # of F, which another machine or another BLAS routine may round differently
_NOISES = 10  # The stored value is the luckiest of many, and the noise level is an estimate.
_SPREADS = 5  # Allowing the range of the fresh values this often refuses next to no honest resume.
_MOST_VALUES = 12
_REPEATS = 3  # So many equal values show that f has no random noise.


def find_change(run: Run, submit: Submit, first_value: float) -> str | None:
    """Say how F or a constraint has changed at the run's best point, or return None if it has not.

    More than one value is spent only if the first is off, to see whether noise explains that. If
    `max_time` passes first, the run will end at once and claim nothing.
    """
    x, stored, _ = run.method.best(True)
    if not math.isfinite(stored):  # Nothing has been evaluated yet.
        return None
    psi = run.method.prox.psi(x)
    rows, room = _stored_constraints(run, x)
    before = np.r_[stored, rows]
    allowed = np.r_[_allowance(run, stored, psi, first_value), room]
    values: list[Array] = []
    changed = np.ones(len(before), bool)
    while len(values) < _MOST_VALUES and not _is_repeated(values):
        if (f := evaluate_once(submit, x, run.limits.deadline)) is None:
            return None
        values.append(
            np.r_[run.method.probes.value(f) + psi, np.ravel(f)[np.size(f) - len(rows) :]]
        )
        if finite := [value for value in values if np.isfinite(value).all()]:
            low, high = np.min(finite, axis=0), np.max(finite, axis=0)
            changed = np.maximum(low - before, before - high) > allowed + _SPREADS * (high - low)
            if not changed.any():
                return None
    i = int(changed.argmax())
    name = f"value {i - 1} of the constraints" if i else "F"
    return f"{name} was {before[i]} at its best point, and is now {values[-1][i]} there"


def _stored_constraints(run: Run, x: Array) -> tuple[Array, Array]:
    """Return their values at x, if those are known, and how far each may be off."""
    rows = run.method.probes.residuals if run.problem.is_sequential else None
    if rows is None or (row := rows.at(x)) is None:
        return np.empty(0), np.empty(0)
    gauge = run.method.core.parts()["gauge"].arrays()
    unit, noise = np.array(gauge["unit"][1:]), np.array(gauge["noise"][1:])
    values = row[len(row) - len(unit) :]
    return values, _ROUNDING * (np.abs(values) + unit) + _NOISES * noise


def _allowance(run: Run, value: float, psi: float, first_value: float) -> float:
    # Near a zero of F, its rounding falls only as its root, as that of a sum of squares does.
    size = abs(value) + (abs(psi) if math.isfinite(psi) else 0)
    scale = max(size, abs(first_value))
    rounding = _ROUNDING * math.sqrt(scale) * math.sqrt(size + _ROUNDING * scale)
    return rounding + _NOISES * float(
        np.fmax(run.method.figures()["noise"], run.problem.noise or 0.0)
    )


def _is_repeated(values: list[Array]) -> bool:
    return len(values) >= _REPEATS and all((value == values[0]).all() for value in values)
