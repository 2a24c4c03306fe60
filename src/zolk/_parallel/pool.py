"""A `multiprocessing` pool as an executor. Its own `map` would wait for ever on a dead worker."""

from __future__ import annotations

from concurrent.futures import BrokenExecutor, Future
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from collections.abc import Callable


class PoolExecutor:
    """The pool has no public word on its size or its health, so this reads private attributes."""

    def __init__(self, pool: Any) -> None:
        self.pool, self.width = pool, int(pool._processes)
        self.processes: set[Any] = set()  # The pool forgets a process as soon as it ends.

    def submit(self, function: Callable[..., Any], *args: Any) -> Future[Any]:
        self.processes.update(p for p in list(self.pool._pool) if p.exitcode is None)
        future: Future[Any] = Future()
        future.set_running_or_notify_cancel()  # A pool cannot take a task back.
        self.pool.apply_async(function, args, {}, future.set_result, future.set_exception)
        return future

    def check(self) -> None:
        if self.pool._state == "TERMINATE":
            raise BrokenExecutor("workers: the pool was terminated")
        if not self.pool._result_handler.is_alive() and self.pool._state == "RUN":
            raise BrokenExecutor("workers: the pool broke on a result that it could not unpickle")
        retires = self.pool._maxtasksperchild is not None or self.pool._state == "CLOSE"
        self.processes.update(list(self.pool._pool))
        for process in [p for p in self.processes if p.exitcode is not None]:
            if process.exitcode or not retires:
                raise BrokenExecutor(
                    f"workers: a process of the pool ended with code {process.exitcode}, and its "
                    "task is lost"
                )
            self.processes.remove(process)
