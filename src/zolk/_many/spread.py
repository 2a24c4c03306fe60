"""Spreads many problems over workers."""

from __future__ import annotations

import contextlib
import math
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from zolk._many.inputs import Inputs, Shipment
from zolk._many.job import blocks
from zolk._run.parallel.inbox import Inbox
from zolk._run.parallel.workers import open_workers, read_count

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk._many.job import Job
    from zolk._many.table import Table
    from zolk._run.parallel.team import Team

_BLOCKS_EACH, _LARGEST_BLOCK = 16, 128  # for a thread, so that all end at about the same time
_SHIPMENT_BYTES, _LARGEST_SHIPMENT = 2**25, 4096  # of the problems that are away at once


def spread(
    job: Job, table: Table, inputs: Inputs, workers: Any, report: Callable[[int], None]
) -> None:
    if job.is_c and (count := read_count(workers, job)):
        _on_threads(job, table, inputs, count, report)
        return
    with contextlib.ExitStack() as stack:
        team = open_workers(workers, job, stack)
        if team is None:
            job.solve(table, inputs, report)
            return
        if start := inputs.first_start(job.problem, table.x):
            _compare(team, inputs, *start)
        row_bytes = sum(array[:1].nbytes for array in (table.x, *inputs.data, *inputs.boxes))
        size = min(_LARGEST_SHIPMENT, _SHIPMENT_BYTES // max(row_bytes, 1) + 1)
        for rows in blocks(len(table.x), size):
            _ship(team, table, inputs, rows, report)


def _ship(
    team: Team, table: Table, inputs: Inputs, rows: range, report: Callable[[int], None]
) -> None:
    answers = team.solve(Shipment(table.x, inputs)[rows.start : rows.stop])
    first = rows.start
    while first < rows.stop:
        outcomes = next(answers)
        table.fill(first, outcomes)
        first += len(outcomes)
        report(len(outcomes))
    if (solved := next((row for row in rows if math.isfinite(table.fun[row])), None)) is not None:
        _compare(team, inputs, solved, table.x[solved])


def _compare(team: Team, inputs: Inputs, row: int, x: Array) -> None:
    own = inputs.cut(slice(row, row + 1))
    team.compare(Shipment(x.reshape(1, -1), own, only_values=True))


def _on_threads(
    job: Job, table: Table, inputs: Inputs, count: int, report: Callable[[int], None]
) -> None:
    size = min(_LARGEST_BLOCK, len(table.x) // (_BLOCKS_EACH * count) + 1)
    todo = blocks(len(table.x), size)
    go, stop = threading.Event(), threading.Event()
    lock = threading.Lock()

    def draw() -> range | None:
        go.wait()  # A pool does not wait for a thread whose start Ctrl-C has cut short.
        with lock:
            return None if stop.is_set() else next(todo, None)

    def report_or_stop(done: int) -> None:
        if stop.is_set():
            raise CancelledError
        with lock:
            report(done)

    with ThreadPoolExecutor(count) as pool:
        try:
            inbox = Inbox()
            running = count
            for _ in range(count):
                mine = iter(draw, None)
                inbox.expect(pool.submit(job.solve_blocks, table, inputs, mine, report_or_stop))
            go.set()
            while running:
                for future in inbox.take():
                    future.result()
                    running -= 1
        finally:
            stop.set()
            go.set()
