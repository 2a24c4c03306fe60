"""Gets the objective to each worker once, whatever kind of pool the workers are in.

A task carries only a token. A worker that does not know the token answers None, and the
task is sent again with the objective inside. Workers that join late or restart are served
the same way.
"""

from __future__ import annotations

import functools
import os
import pickle
import threading
import time
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from zolk._oracle.objective import Objective
    from zolk._problem.checks import Array

# Filled only in workers: it has to outlive a task, and a pool offers no other place.
_RECEIVED: dict[bytes, Objective] = {}
_MOST_RECEIVED = 4


class Parcel:
    def __init__(self, objective: Objective) -> None:
        self.objective, self.token = objective, os.urandom(16)

    @functools.cached_property
    def payload(self) -> bytes:
        if self.objective.compiled is not None:
            raise TypeError("workers: a C function can run on threads only; give a number")
        try:
            from cloudpickle import dumps
        except ImportError:
            dumps = pickle.dumps
        try:
            return bytes(dumps(self.objective))
        except Exception as error:
            raise TypeError(
                f"workers: fun and args cannot be sent to another process ({error}). Lambdas "
                "and closures need zolk[parallel]; threads need no pickling"
            ) from error


class Task:
    """Calls the objective directly, unless a pool pickles it on the way."""

    __name__ = "zolk"  # what Dask calls the task

    def __init__(self, parcel: Parcel, loaded: bool) -> None:
        self.parcel, self.loaded = parcel, loaded
        if loaded:
            _ = parcel.payload  # Fail here, not in a pool's own thread.

    def __call__(self, rows: Array) -> list[float] | None:
        return self.parcel.objective(rows)

    def __reduce__(self) -> tuple[Any, ...]:
        payload = self.parcel.payload if self.loaded else None
        return functools.partial, (_evaluate, self.parcel.token, payload)


def _evaluate(token: bytes, payload: bytes | None, rows: Array) -> list[float] | None:
    objective = _RECEIVED.get(token)
    if objective is None:
        if payload is None:
            return None
        objective = _receive(token, payload)
    return objective(rows if rows.flags.writeable else rows.copy())


def _receive(token: bytes, payload: bytes) -> Objective:
    for old in list(_RECEIVED)[: 1 - _MOST_RECEIVED]:
        _RECEIVED.pop(old, None)
    objective: Objective = pickle.loads(payload)
    _RECEIVED[token] = objective
    return objective


def start_worker(token: bytes, payload: bytes, parent: int) -> None:
    """Prepare a process of zolk's own pool, which must not outlive a killed parent."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
    _receive(token, payload)
