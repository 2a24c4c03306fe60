"""``python -m zolk bench``: the time of an iteration, beside the same step in lean numpy."""

from __future__ import annotations

import json
from concurrent.futures import ProcessPoolExecutor
from time import perf_counter
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from zolk import prox
from zolk._api.keywords import read_call
from zolk._commands import lean
from zolk._kernels.part import LOADED
from zolk.methods import Katyusha
from zolk.reference._minimize import read_plan
from zolk.reference._psi import Psi
from zolk.timing import iteration

if TYPE_CHECKING:
    from collections.abc import Iterator

    from zolk._input.checks import Array

L = 1e9  # so large that no run converges while it is timed
PSI = prox.Box(0.1, 1) + prox.SquaredL2(1e-3)
START = 0.5
_ROUNDS = 11
_LEAN_SECONDS = 0.01
_LEAN_REPEATS = 5


class Case(NamedTuple):
    """What to time: the size, and the arguments of `iteration`."""

    d: int
    options: dict[str, Any]
    fun: Any = None


class Figure(NamedTuple):
    """The median of some rounds, and the range that they cover."""

    median: float
    scatter: float

    def show(self, scale: float = 1, digits: int = 0) -> str:
        """The scatter is rounded up, so that it is never shown as less than it is."""
        scatter = np.ceil(self.scatter * scale * 10**digits) / 10**digits
        return f"{self.median * scale:,.{digits}f} +- {scatter:,.{digits}f}"


class Row(NamedTuple):
    """The figures of one case, for one iteration."""

    seconds: Figure
    overhead: Figure
    evaluations: Figure
    numpy_seconds: Figure
    speed_up: Figure


def trivial(x: Array) -> Any:
    """The cheapest objective that Python can call."""
    return x[0]


def measure(cases: list[Case], rounds: int = _ROUNDS) -> list[Row]:
    """Time each case in zolk and in numpy. All take turns, so a slow spell hits them alike.

    Each round has a new process, because where its memory lies changes a time by up to a tenth.
    """
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        taken = [pool.submit(_round, cases).result() for _ in range(rounds)]
    return [Row(*map(_figure, figures)) for figures in np.transpose(taken, (1, 2, 0))]


def _round(cases: list[Case]) -> list[list[float]]:
    """Return the fields of a `Row` for each case."""
    rows = []
    for case in cases:
        ours = iteration(case.fun, np.broadcast_to(START, case.d), rng=0, **case.options)
        # numpy comes second, when malloc has learnt to keep large blocks. That halves its time.
        steps = _lean_iterations(case)
        theirs = min(_time_each(steps) for _ in range(_LEAN_REPEATS))
        rows.append([ours.seconds, ours.overhead, ours.evaluations, theirs, theirs / ours.seconds])
    return rows


def _figure(values: Array) -> Figure:
    return Figure(float(np.median(values)), float(np.ptp(values)))


def _lean_iterations(case: Case) -> Iterator[Array]:
    problem, _, _ = read_call("bench", trivial, np.full(case.d, START), (), case.options)
    psi = Psi(problem.penalty)
    plan = read_plan(problem, psi)._replace(beta=1e-8)
    return lean.iterations(trivial, problem.x0, np.eye(1, case.d)[0], plan, psi)


def _time_each(steps: Iterator[Array]) -> float:
    start = perf_counter()
    count = 0
    while (seconds := perf_counter() - start) < _LEAN_SECONDS or not count:
        more = count or 1
        for _ in range(more):
            next(steps)
        count += more
    return seconds / count


def bench(
    sizes: list[int],
    batch_size: int | Literal["full"],
    sampling: Literal["coordinate", "sphere"],
    as_json: bool,
) -> None:
    """Print the figures for each size."""
    options = {"method": Katyusha(L, batch_size=batch_size, sampling=sampling), "prox": PSI}
    rows = zip(sizes, measure([Case(d, options) for d in sizes]), strict=True)
    if as_json:
        figures = [
            {"d": d} | {name: figure._asdict() for name, figure in row._asdict().items()}
            for d, row in rows
        ]
        about = {"instruction_set": LOADED, "batch_size": batch_size, "sampling": sampling}
        print(json.dumps(about | {"rows": figures}, indent=2))
        return
    print(f"One iteration of Algorithm 1 on a trivial f, with a box and L2. Instructions: {LOADED}")
    print(f"sampling={sampling}, batch_size={batch_size}\n")
    line = "{:>10}{:>26}{:>30}{:>18}"
    print(line.format("d", "zolk, ns", "lean numpy, ns", "speed-up"))
    for d, row in rows:
        times = row.seconds.show(1e9), row.numpy_seconds.show(1e9)
        print(line.format(f"{d:,}", *times, row.speed_up.show(digits=1)))
    print(f"\nEach figure is the median of {_ROUNDS} rounds, +- the whole range of those rounds.")
    print("zolk's time includes the reference gradients, and numpy's does not.")
