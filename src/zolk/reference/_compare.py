"""The cross-check of the compiled methods against the reference."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._api.keywords import read_call
from zolk._problem.problem import Limits
from zolk.methods import name_of
from zolk.reference._minimize import WITH_CONSTANTS, finish, read_plan
from zolk.reference._psi import Psi
from zolk.reference._replay import Replay
from zolk.reference._tape import Tape

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    from zolk.result import Result


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found. It prints as a short report.

    Attributes
    ----------
    agree : bool
        Whether the reference asked for every point of the compiled run, to about 1e-10 of their
        size. It must not succeed sooner, nor go on after the compiled run's success.
    first_difference : int or None
        The first evaluation at which they part, counted from 0.
    distances : ndarray
        For each evaluation of the compiled run, the largest difference in any variable. It is NaN
        where the reference had already ended.
    compiled, reference : Result
        The two results. Their `settings` have the constants that each worked out.
    """

    agree: bool
    first_difference: int | None
    distances: NDArray[np.float64]
    compiled: Result
    reference: Result
    _cause: str = ""

    def __repr__(self) -> str:
        if self.agree:
            largest = np.nanmax(self.distances, initial=0)
            verdict = f"agree on all {len(self.distances):,} evaluations, to {largest:.0e}."
        else:
            verdict = f"part at evaluation {self.first_difference:,}: {self._cause}."
        lines = [f"The compiled path and the reference {verdict}"]
        for name, result in {"compiled": self.compiled, "reference": self.reference}.items():
            ending = f"{result.status.name} after {result.nit:,} iterations, F = {result.fun:.12g}"
            lines.append(f"{name:>10}: {ending}")
            if not self.agree:
                lines.append(f"{'':12}{result.settings}")
        return "\n".join(lines)


def compare(fun: Any, x0: ArrayLike, args: Any = (), **options: Any) -> Comparison:
    """Run a method with given constants as `zolk.minimize` would, and check it against numpy.

    The reference works out its own constants and makes its own random draws from the same seed.
    It does not call `fun`, but gets the values of the compiled run in order. So `fun` is called
    once at each point, and may be noisy.

    Parameters
    ----------
    fun, x0, args
        As for `zolk.minimize`. `fun` may be a C function, or take batches.
    **options
        The keywords of `zolk.minimize`, other than `workers`, `checkpoint`, `progress` and
        `covariance`. `method` must be a `Katyusha`, `SVRG` or `ProjectedGradient` with its
        constants. `callback` sees the compiled run, and `max_time` covers both.

    Returns
    -------
    Comparison
        Whether the two asked for the same points, and where they parted if not.

    Raises
    ------
    ValueError
        If the method tunes itself, or if the reference lacks a term of `prox`.

    Examples
    --------
    >>> import numpy as np, zolk
    >>> method = zolk.Katyusha(L=2, mu_f=2, sampling="sphere")
    >>> zolk.reference.compare(lambda x: x @ x, np.ones(5), method=method, max_iter=100).agree
    True
    """
    problem, objective, checked = read_call("compare", fun, x0, args, options)
    psi = Psi(problem.penalty)
    plan = read_plan(problem, psi)
    if not plan.M:
        raise ValueError(
            f"method={name_of(problem.method)!r} cannot be replayed, because it "
            f"tunes itself. Give it its constants: {WITH_CONSTANTS}"
        )
    tape = Tape(problem, objective, checked)
    limits = Limits(problem, checked._replace(max_time=None, max_evals=tape.budget))
    replay = Replay(tape, psi, plan, limits)
    replay.rows = [] if checked.trace else None
    with tape.run.keeping_result():
        status = finish(replay)
        replay.drain(status)
    results = tape.run.result(tape.run.status), replay.result(status)
    distances = np.array(replay.distances)
    return Comparison(replay.first is None, replay.first, distances, *results, replay.cause)
