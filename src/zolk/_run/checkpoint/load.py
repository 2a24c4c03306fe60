"""A saved run, for a caller who does not restate its problem."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._problem import rows
from zolk._problem.compile import MOST_ROUNDINGS
from zolk._problem.constraints import as_list, read_constraints
from zolk._problem.options import Options
from zolk._problem.penalty import Penalty, read_penalty
from zolk._problem.problem import Limits, Problem
from zolk._prox.prox import ProxFailure
from zolk._run.checkpoint import archive, migration, problem, snapshot
from zolk._run.checkpoint.fingerprint import Fingerprint
from zolk._run.run import Run
from zolk.prox import Box, _summands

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
    """`file` is that inside a pickle, which is read in place of `path`."""
    if file is None and os.path.getsize(path) == 0:
        raise ValueError(f"checkpoint {path} is empty: no run has been saved in it")
    header, arrays = archive.read(path, file)
    if file is not None:
        migration.migrate_pickled_constraints(header, constraints)
    with archive.blamed_on(path):
        saved = problem.rebuild(header["problem"], arrays)
        given = _limits(saved, **header["limits"]).given
    if unknown := sorted(limits.keys() - given.keys()):
        raise TypeError(f"Solver.load got {unknown[0]}, but only {', '.join(given)} may change")
    if prox is not None:
        _take_prox(saved.penalty, prox, path)
    if any(term.kind == "Custom" and term.operator is None for term in saved.penalty.terms):
        raise ValueError(f"checkpoint {path} was made with a custom operator; pass it as prox=")
    _take_constraints(saved, as_list(constraints), path)
    fingerprint = Fingerprint(None, saved.penalty.operators)
    with archive.blamed_on(path):
        names = fingerprint.adopt(header)
    if names:
        raise problem.refusal(path, f"it differs in {', '.join(names)}")
    new_limits = _limits(saved, **given | limits)
    # Any other error may be the caller's.
    with archive.blamed_on(path, (ArithmeticError, MemoryError, ProxFailure)):
        run = Run(saved, new_limits, [0, 0, 0], callback, "trace" in arrays)
    if run.has_start:
        with archive.blamed_on(path):
            snapshot.restore(run, fingerprint, header, arrays, keep_batch=True)
    return run, fingerprint


def _limits(saved: Problem, target: Any, max_evals: Any, max_iter: Any, max_time: Any) -> Limits:
    """A file must name these four limits, and no other option."""
    options = Options(target=target, max_evals=max_evals, max_iter=max_iter, max_time=max_time)
    return Limits(saved, options)


def _take_constraints(saved: Problem, given: list[Any], path: str) -> None:
    """Only their functions are needed, since a file holds no code."""
    if not given:
        if any(entry.kind == "function" for entry in saved.constraints):
            raise ValueError(f"checkpoint {path} was made with constraints; pass them again")
        return
    has_rows = any(entry.kind == "linear" for entry in saved.constraints)
    linear = Penalty(saved.x0.shape)
    entries = read_constraints(given, linear if has_rows else None)
    is_same = problem.have_equal_limits(entries, saved.constraints)
    if not (is_same and _ends_in_rows(saved.penalty, linear)):
        raise problem.refusal(path, "it differs in constraints")
    pairs = zip(entries, saved.constraints, strict=True)
    saved.constraints = tuple(
        entry._replace(size=old.size, first=old.first) for entry, old in pairs
    )


def _ends_in_rows(saved: Penalty, given: Penalty) -> bool:
    """Whether the last linear rows of a run, which are those of its `constraints`, are these."""
    if not 0 < given.row_count <= saved.row_count:
        return given.row_count == 0
    last = np.arange(saved.row_count - given.row_count, saved.row_count)
    matrices = rows.take(rows.matrix_of(saved.data), last), rows.matrix_of(given.data)
    moved = MOST_ROUNDINGS * max(given.rounding)  # as `reconcile` may have moved the limits
    return all(map(np.array_equal, *matrices)) and all(
        np.allclose(saved.data[side][last], given.data[side], moved, 0)
        for side in ("lower", "upper")
    )


def _take_prox(saved: Penalty, prox: Any, path: str) -> None:
    """`prox` is the user's own terms alone, or restates all that were saved."""
    given = read_penalty(saved.shape, None, prox)
    operators = given.operators
    own = [k for k, term in enumerate(saved.terms) if term.kind == "Custom"]
    is_alone = 0 < len(own) == len(given.terms) and not (given.l1.any() or given.l2.any())
    if any(isinstance(term, Box) for term in _summands(prox)):
        fits = np.array_equal([given.lower, given.upper], [saved.lower, saved.upper])
    else:  # The run may have had `bounds` beside it.
        fits = bool(((given.lower <= saved.lower) & (saved.upper <= given.upper)).all())
    if len(operators) != len(own) or not (is_alone or problem.have_equal_terms(given, saved)):
        raise problem.refusal(path, "it differs in prox")
    if not fits:
        raise problem.refusal(
            path, "it differs in prox, by its bounds. To go on with the saved ones, pass no Box"
        )
    for k, operator in zip(own, operators, strict=True):
        saved.terms[k] = saved.terms[k]._replace(operator=operator)
