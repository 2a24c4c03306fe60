"""A saved run, for a caller who does not restate its problem."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from zolk._checkpoint import archive, problem, snapshot
from zolk._checkpoint.fingerprint import Fingerprint
from zolk._problem import checks
from zolk._problem.constraints import as_list, read_constraints
from zolk._problem.penalty import Penalty, read_penalty
from zolk._problem.problem import Limits, Problem
from zolk._prox.prox import ProxFailure
from zolk._run.run import Run

if TYPE_CHECKING:
    from typing import IO


def load(
    path: str,
    prox: Any,
    constraints: Any,
    callback: Any,
    limits: dict[str, Any],
    file: IO[bytes] | None = None,
) -> tuple[Run, Fingerprint]:
    """`file`, if it is given, is read in place of `path`."""
    header, arrays = archive.read(path, file)
    with archive.blamed_on(path):
        saved = problem.rebuild(header["problem"], arrays)
        given = Limits(saved, **header["limits"]).given
    if unknown := sorted(limits.keys() - given.keys()):
        raise TypeError(f"Solver.load got {unknown[0]}, but only {', '.join(given)} may change")
    if prox is not None:
        _take_prox(saved.penalty, read_penalty(saved.x0.shape, None, prox), path)
    if saved.penalty.coupled == "Custom" and saved.penalty.operator is None:
        raise ValueError(f"checkpoint {path} was made with a custom operator; pass it as prox=")
    _take_constraints(saved, as_list(constraints), path)
    fingerprint = Fingerprint(None, saved.penalty.operator)
    with archive.blamed_on(path):
        names = fingerprint.adopt(header)
    if names:
        raise problem.refusal(path, f"it differs in {', '.join(names)}")
    new_limits = Limits(saved, **given | limits)
    # Any other error may be the caller's.
    with archive.blamed_on(path, (ArithmeticError, MemoryError, ProxFailure)):
        run = Run(saved, new_limits, [0, 0, 0], callback, "trace" in arrays)
    if run.has_start:
        with archive.blamed_on(path):
            snapshot.restore(run, header, arrays, keep_batch=True)
    return run, fingerprint


def _take_constraints(saved: Problem, given: list[Any], path: str) -> None:
    """Only their functions are needed, since a file holds no code."""
    if not given:
        if any(entry.kind == "function" for entry in saved.constraints):
            raise ValueError(f"checkpoint {path} was made with constraints; pass them again")
        return
    has_rows = any(entry.kind == "linear" for entry in saved.constraints)
    entries = read_constraints(given, Penalty(saved.x0.shape) if has_rows else None)
    if not problem.have_equal_limits(entries, saved.constraints):
        raise problem.refusal(path, "it differs in constraints")
    pairs = zip(entries, saved.constraints, strict=True)
    saved.constraints = tuple(
        entry._replace(size=old.size, first=old.first) for entry, old in pairs
    )


def _take_prox(saved: Penalty, given: Penalty, path: str) -> None:
    """`given` is the user's operator alone, or restates the saved term, perhaps without bounds."""
    is_alone = given.coupled == "Custom" and not (given.l1.any() or given.l2.any())
    if (
        given.coupled != saved.coupled
        or not (is_alone or problem.have_equal_terms(given, saved))
        or (given.lower > saved.lower).any()
        or (given.upper < saved.upper).any()
    ):
        raise problem.refusal(path, "it differs in prox")
    looser = (given.lower != saved.lower) & (abs(given.lower) < float("inf"))
    looser |= (given.upper != saved.upper) & (abs(given.upper) < float("inf"))
    if looser.any():  # The run may have had tighter `bounds` beside this same term.
        checks.warn(f"checkpoint {path} has tighter bounds than prox, and they stay in force")
    saved.operator = given.operator
