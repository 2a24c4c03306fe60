"""Splits a batch into tasks, and brings their values back in order."""

from __future__ import annotations

import math
import time
from collections import deque
from concurrent.futures import CancelledError, Future
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._parallel.inbox import Inbox
from zolk._parallel.parcel import Parcel, Task

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from zolk._oracle.values import Sample
    from zolk._parallel.parcel import Answer
    from zolk._problem.checks import Array

_TASK_SECONDS = 0.2  # long enough to hide a pool's overhead, short enough to lose little
_TASKS_EACH = 2  # for each worker at once. None waits, and a run that ends leaves few behind.


class ExecutorDispatch:
    """`width()` says how many tasks the executor runs at once. `check()` raises if it is dead."""

    def __init__(
        self,
        executor: Any,
        parcel: Parcel,
        width: Callable[[], int],
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self.executor, self.parcel, self.width, self.check = executor, parcel, width, check
        self.seconds_per_row = math.inf
        self.chunks: list[Array] = []
        self.sample: Sample = None
        self.unsent: deque[int] = deque()
        self.flying: dict[Future[Any], tuple[int, bool]] = {}  # chunk, and whether it is loaded
        self.refused: list[int] = []
        self.inbox = Inbox()

    def __call__(self, rows: Array, sample: Sample) -> Iterator[list[float]]:
        width, start, self.sample = self.width(), time.monotonic(), sample
        self.chunks = np.array_split(rows, self._task_count(len(rows), width))
        self.unsent = deque(range(len(self.chunks)))
        arrived: dict[int, Future[Any]] = {}
        served = False
        for index in range(len(self.chunks)):
            while index not in arrived:
                self._send_more(width, served)
                served = self._collect(arrived)
                if index not in arrived:
                    yield []
            self.seconds_per_row = (time.monotonic() - start) / math.ceil(len(rows) / width)
            yield arrived.pop(index).result()

    def cancel(self) -> None:
        for future in self.flying:
            future.cancel()

    def _task_count(self, rows: int, width: int) -> int:
        if self.parcel.objective.batched:
            return min(rows, width)
        waves = min(rows, rows * self.seconds_per_row / (width * _TASK_SECONDS))
        return min(rows, width * max(1, math.ceil(waves)))

    def _send_more(self, width: int, served: bool) -> None:
        # No more copies of the objective travel at once than there are workers to take them.
        self.refused.sort(reverse=True)
        while self.refused and (served or sum(full for _, full in self.flying.values()) < width):
            self._send(self.refused.pop(), loaded=not served)
        while self.unsent and len(self.flying) + len(self.refused) < _TASKS_EACH * width:
            self._send(self.unsent.popleft(), loaded=False)

    def _send(self, index: int, loaded: bool) -> None:
        task = Task(self.parcel, self.sample, loaded)
        future = self.executor.submit(task, self.chunks[index], *self.parcel.late_args)
        self.flying[future] = index, loaded
        self.inbox.expect(future)

    def _collect(self, arrived: dict[int, Future[Any]]) -> bool:
        """Wait a moment for answers. Return whether a worker has received the objective."""
        answered = [future for future in self.inbox.take() if not future.cancelled()]
        if not answered:
            if any(future.cancelled() for future in self.flying):
                raise CancelledError("workers: a task was cancelled, or its executor was shut down")
            self.check()
        served = False
        for future in answered:
            index, loaded = self.flying.pop(future)
            served |= loaded
            if future.exception() is None and isinstance(future.result(), bool):
                self.parcel.note_refusal(future.result())
                self.refused.append(index)
            else:
                arrived[index] = future
        return served


class MapDispatch:
    """A call of the map may block, so it gets no more rows than fit before the `deadline`."""

    def __init__(self, mapper: Any, parcel: Parcel, width: int, deadline: float) -> None:
        self.mapper, self.parcel, self.width, self.deadline = mapper, parcel, width, deadline
        self.seconds_per_row = math.inf

    def __call__(self, rows: Array, sample: Sample) -> Iterator[list[float]]:
        while len(rows):
            start, done = time.monotonic(), 0
            count = self._affordable(len(rows), self.deadline - start)
            for values in self._map(rows[:count], sample):
                done += len(values)
                self.seconds_per_row = (time.monotonic() - start) / done
                yield values
            rows = rows[count:]

    def _affordable(self, rows: int, seconds: float) -> int:
        if rows * self.seconds_per_row <= seconds:
            return rows
        return max(1, int(seconds / self.seconds_per_row)) if seconds > 0 else 1

    def _map(self, rows: Array, sample: Sample) -> Iterator[list[float]]:
        count = min(len(rows), self.width) if self.parcel.objective.batched else len(rows)
        chunks, arrived, given = np.array_split(rows, count), {}, 0
        missing, loaded = list(range(count)), False
        while missing:
            asked = missing[: self.width] if loaded else missing
            answers = self._answers(Task(self.parcel, sample, loaded), [chunks[i] for i in asked])
            for index, answer in zip(asked, answers, strict=True):
                if isinstance(answer, bool):
                    self.parcel.note_refusal(answer)
                else:
                    arrived[index] = answer
                while given in arrived:
                    yield arrived[given]
                    given += 1
            missing, loaded = [i for i in missing if i not in arrived], not loaded

    def _answers(self, task: Task, chunks: list[Array]) -> Iterator[Answer]:
        answers = iter(self.mapper(task, chunks))
        for k, chunk in enumerate(chunks, 1):
            answer: Any = next(answers, None)
            fits = (
                len(answer) == len(chunk)
                if isinstance(answer, list)
                else (isinstance(answer, bool) and not task.loaded)
            )
            if not fits or (k == len(chunks) and next(answers, None) is not None):
                raise ValueError("workers must act like map, with one result for each item")
            yield answer
