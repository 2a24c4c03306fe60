"""Spreads many problems over workers."""

from __future__ import annotations

import contextlib
import math
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TYPE_CHECKING, Any

from zolk._many.inputs import Inputs, pack
from zolk._many.job import blocks
from zolk._parallel.inbox import Inbox
from zolk._parallel.workers import open_workers, read_count

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._many.job import Job
    from zolk._many.table import Table

_BLOCKS_EACH, _LARGEST_BLOCK = 16, 128  # for a thread, so that all end at about the same time
_SHIPMENT_BYTES, _LARGEST_SHIPMENT = 2**25, 4096  # of the problems that are away at once


def spread(
    job: Job, table: Table, inputs: Inputs, workers: Any, report: Callable[[int], None]
) -> None:
    if job.compiled is not None and (count := read_count(workers)):
        _on_threads(job, table, inputs, count, report)
        return
    with contextlib.ExitStack() as stack:
        submit = open_workers(workers, job, math.inf, stack)
        if submit is None:
            job.solve(table, inputs, report)
            return
        row_bytes = pack(table.x, inputs, range(0)).itemsize
        size = min(_LARGEST_SHIPMENT, _SHIPMENT_BYTES // row_bytes + 1)
        for rows in blocks(len(table.x), size):
            first = rows.start
            for outcomes in submit(pack(table.x, inputs, rows), None):
                table.fill(first, outcomes)
                first += len(outcomes)
                report(len(outcomes))


def _on_threads(
    job: Job, table: Table, inputs: Inputs, count: int, report: Callable[[int], None]
) -> None:
    size = min(_LARGEST_BLOCK, len(table.x) // (_BLOCKS_EACH * count) + 1)
    todo, stop, lock = blocks(len(table.x), size), threading.Event(), threading.Lock()

    def draw() -> range | None:
        with lock:
            return next(todo, None)

    def report_or_stop(done: int) -> None:
        if stop.is_set():
            raise CancelledError
        with lock:
            report(done)

    with ThreadPoolExecutor(count) as pool:
        try:
            inbox, running = Inbox(), count
            for _ in range(count):
                mine = iter(draw, None)
                inbox.expect(pool.submit(job.solve_blocks, table, inputs, mine, report_or_stop))
            while running:
                for future in inbox.take():
                    future.result()
                    running -= 1
        finally:
            stop.set()
