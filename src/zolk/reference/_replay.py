"""A run of the reference that takes its values of f from a compiled run.

Two runs that each call f drift apart, because a difference divides every rounding error by its
interval. Given the same values, the points of the two differ only by their own roundings.
"""

from __future__ import annotations

import array
from typing import TYPE_CHECKING

import numpy as np

from zolk._run.outcome import SUCCESSES
from zolk.reference._run import Run, Stop
from zolk.result import Status

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk._oracle.values import Sample
    from zolk._problem.problem import Limits
    from zolk._run.plan import Plan
    from zolk.reference._psi import Psi
    from zolk.reference._tape import Tape

# Points agree within this share of the largest entry so far, which is a hundredth of the default
# beta. Each iteration may add a few roundings, since steps that are all alike round alike.
_AGREEMENT = 1e-10
_DRIFT = 4 * 2.0**-52


class Replay(Run):
    """Notes how far each of its points is from the tape's, and the `first` that differs."""

    def __init__(self, tape: Tape, psi: Psi, plan: Plan, limits: Limits) -> None:
        super().__init__(tape.objective, tape.run.problem, psi, plan, limits, tape.run.seed)
        self.tape = tape
        self.distances = array.array("d")
        self.size = 0.0
        self.first: int | None = None
        self.cause = ""

    def ask(self, x: Array) -> float:
        recorded = self.tape.take()
        if recorded is None:
            raise Stop(self._outlast(self.tape.run.status))
        if _as_list(recorded.sample) != _as_list(self.sample):
            terms = _describe(recorded.sample), _describe(self.sample)
            self._differ("the compiled path takes {}, and the reference {}".format(*terms))
        # Coordinate probes start from the point that f really got. One rounding of it would
        # change their step, and so the slope in its eighth digit.
        self.seen = recorded.x if self._is_near(recorded.x, x) else x
        return recorded.value

    def judge(self, w: Array, value: float, gradient: Array, complete: bool) -> Status:
        """Go on after a stall if the compiled run does, whose step was not lost in rounding."""
        status = super().judge(w, value, gradient, complete)
        return Status.RUNNING if status is Status.STALLED and self.tape.has_more() else status

    def drain(self, status: Status) -> None:
        """Let the compiled run finish too, once the reference has ended with this status."""
        while self.tape.take() is not None:
            self._differ(f"the reference ends as {status.name}, and the compiled path goes on")
            self.distances.append(np.nan)

    def _outlast(self, status: Status) -> Status:
        """End as the compiled run did, which has a clock, a callback and more ways to give up."""
        if status not in SUCCESSES:
            return status
        self._differ(f"the compiled path ends as {status.name}, and the reference goes on")
        return Status.RUNNING

    def _is_near(self, compiled: Array, plain: Array) -> bool:
        gaps = np.abs(compiled - plain)
        i = gaps.argmax()
        self.size = max(self.size, np.abs(compiled).max())
        is_near = bool(gaps[i] <= (_AGREEMENT + _DRIFT * self.nit) * self.size)
        if not is_near:
            place = ", ".join(map(str, np.unravel_index(i, self.problem.x0.shape or 1)))
            self._differ(
                f"x[{place}] is {compiled[i]} in the compiled path, and {plain[i]} in the reference"
            )
        self.distances.append(gaps[i])
        return is_near

    def _differ(self, cause: str) -> None:
        if self.first is None:
            self.first = len(self.distances)
            self.cause = cause


def _as_list(sample: Sample) -> list[int] | None:
    return None if sample is None else np.atleast_1d(sample).tolist()


def _describe(sample: Sample) -> str:
    if sample is None:
        return "all terms"
    return f"the terms {np.array2string(np.atleast_1d(sample), threshold=6)}"
