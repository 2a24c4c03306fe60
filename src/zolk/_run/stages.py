"""Runs that begin with the subspace method, and the methods to which it hands them over.

exact or noisy f:  subspace -> the quasi-Newton method, or self-tuned Katyusha
seeded f:          subspace -> replication -> subspace -> ...
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from zolk._oracle.oracle import Probes
from zolk._run.plan import REPLICATION, SUBSPACE, long_patience, patience, usual_directions
from zolk._solvers.subspace.subspace import ROWS, Directions, Replication, SubspaceDescent
from zolk.methods import Subspace

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk._models.models import Method
    from zolk._problem.problem import Problem
    from zolk._prox.prox import Prox
    from zolk._run.plan import Plan


class Stages:
    """Assembles each method of a run once it is needed. `last` makes the one with the verdict."""

    def __init__(
        self, problem: Problem, plan: Plan, prox: Prox, last: Callable[[Array, list[int]], Method]
    ) -> None:
        self.problem = problem
        self.prox = prox
        self.last = last
        is_given = isinstance(problem.method, Subspace)
        self.count = plan.batch if is_given else usual_directions(prox.free_count)

    def assemble(self, stage: str, x: Array, seed: list[int]) -> Method:
        return {SUBSPACE: self._subspace, REPLICATION: self._replication}[stage](x, seed)

    def _subspace(self, x: Array, seed: list[int]) -> Method:
        problem = self.problem
        probes = Probes(
            self.prox, ROWS, scale=problem.scale, seeded=problem.seeded, capacity=self.count + 1
        )
        return SubspaceDescent(
            x,
            Directions(probes, self.count, seed),
            problem.tol,
            -1 if problem.noise is None else problem.noise,
            patience(problem),
            long_patience(problem),
            self._replication if problem.seeded else self.last,
        )

    def _replication(self, x: Array, seed: list[int]) -> Method:
        inner = self.last(x, seed[::-1])
        tolerance: Any = inner.parts()["tolerance"]
        return Replication(x, inner, tolerance, seed, self._replication, self._subspace)
