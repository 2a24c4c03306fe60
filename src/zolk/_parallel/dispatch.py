"""Splits a batch into tasks, and brings their values back in order."""

from __future__ import annotations

import math
import time
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._parallel.parcel import Parcel, Task

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from zolk._problem.checks import Array

_TASK_SECONDS = 0.2  # long enough to hide a pool's overhead, short enough to lose little
_POLL_SECONDS = 0.05


class ExecutorDispatch:
    """`width()` says how many tasks the executor runs at once."""

    def __init__(self, executor: Any, parcel: Parcel, width: Callable[[], int]) -> None:
        self.executor, self.parcel, self.width = executor, parcel, width
        self.seconds_per_row = math.inf
        self.chunks: list[Array] = []
        self.flying: dict[Future[Any], tuple[int, bool]] = {}  # chunk, and whether it is loaded
        self.refused: list[int] = []

    def __call__(self, rows: Array) -> Iterator[list[float]]:
        width, start = self.width(), time.monotonic()
        self.chunks = np.array_split(rows, self._task_count(len(rows), width))
        for index in range(len(self.chunks)):
            self._send(index, loaded=False)
        arrived: dict[int, Future[Any]] = {}
        for index in range(len(self.chunks)):
            while index not in arrived:
                self._collect(arrived, width)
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

    def _send(self, index: int, loaded: bool) -> None:
        future = self.executor.submit(Task(self.parcel, loaded), self.chunks[index])
        self.flying[future] = index, loaded

    def _collect(self, arrived: dict[int, Future[Any]], width: int) -> None:
        served = False
        for future in wait(self.flying, _POLL_SECONDS, FIRST_COMPLETED).done:
            index, loaded = self.flying.pop(future)
            served |= loaded
            if future.exception() is None and future.result() is None:
                self.refused.append(index)
            else:
                arrived[index] = future
        # No more copies of the objective travel at once than there are workers to take them.
        self.refused.sort(reverse=True)
        while self.refused and (served or sum(full for _, full in self.flying.values()) < width):
            self._send(self.refused.pop(), loaded=not served)


class MapDispatch:
    def __init__(self, mapper: Any, parcel: Parcel, width: int) -> None:
        self.mapper, self.parcel, self.width = mapper, parcel, width

    def __call__(self, rows: Array) -> Iterator[list[float]]:
        count = min(len(rows), self.width) if self.parcel.objective.batched else len(rows)
        chunks = np.array_split(rows, count)
        values: list[list[float] | None] = [None] * count
        missing, loaded = list(range(count)), False
        while missing:
            asked = missing[: self.width] if loaded else missing
            answers = list(self.mapper(Task(self.parcel, loaded), [chunks[i] for i in asked]))
            if len(answers) != len(asked) or (loaded and None in answers):
                raise ValueError("workers must act like map, with one result for each item")
            for index, answer in zip(asked, answers, strict=True):
                values[index] = answer
            missing, loaded = [i for i in missing if values[i] is None], not loaded
        return iter([[value for chunk in values for value in chunk or ()]])
