"""The processes that zolk starts for a number of workers, by loky."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import warnings
from typing import TYPE_CHECKING, Any

from zolk._extras import require
from zolk._kernels.system.host import wait_for_end_of
from zolk._run.parallel.parcel import receive

if TYPE_CHECKING:
    from collections.abc import Iterator

    from zolk._run.parallel.parcel import Parcel


def _loky() -> Any:
    return require("loky", "workers=<number>", "parallel")


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="loky")  # that it has to fall back on `kill`
        yield


def usable_cores() -> int:
    """Return how many this process may use, which a container may limit."""
    return int(_loky().cpu_count())


def start_pool(count: int, parcel: Parcel) -> Any:
    parcel.note_refusal(knows_names=False)  # These processes do not import the main module.
    # Without a cap, each worker's BLAS would start a thread for every core. This name is the one
    # that every BLAS reads last, so a cap of the user's holds under any name.
    threads = os.environ.get("OMP_NUM_THREADS", str(max(1, usable_cores() // count)))
    pool = _loky().ProcessPoolExecutor(
        count,
        initializer=_start_worker,
        initargs=(parcel.token, parcel.code, os.getpid()),
        env={"OMP_NUM_THREADS": threads},
    )
    with _quiet():  # Under free threading, the pool's own thread keeps the filters of this call.
        pool.submit(int)  # The processes start now, while x0 is being evaluated.
    for process in list(pool._processes.values()):
        # Without psutil and pgrep, loky calls `kill`, which fails, and the program never exits.
        process.kill = process.terminate
    return pool


def stop_pool(pool: Any, is_busy: bool) -> None:
    """Let idle workers end by themselves, so that they close their files. Kill busy ones."""
    if not is_busy:
        pool.shutdown()
        return
    with _quiet():
        pool.shutdown(kill_workers=True)


def _start_worker(token: bytes, code: bytes, parent: int) -> None:
    def end_with_parent() -> None:
        wait_for_end_of(parent)
        os._exit(1)

    # A terminal's Ctrl-C reaches every process, and the parent alone is to act on it. Unlike
    # SIG_IGN, a handler does not pass to the programs that f starts.
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=end_with_parent, daemon=True).start()
    receive(token, code)
