"""What the machine has, and whether a process is still there."""

from __future__ import annotations

import os
import sys
import time

_POLL_SECONDS = 0.5


def cores() -> int:
    """Return how many this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


if sys.platform == "win32":
    import _winapi
    import contextlib
    import ctypes

    def memory_bytes() -> int:
        # MEMORYSTATUSEX: its own size, and then the physical memory
        status = (ctypes.c_uint64 * 8)(64)
        if not ctypes.WinDLL("kernel32").GlobalMemoryStatusEx(status):
            raise ctypes.WinError()
        return int(status[1])

    def wait_for_end_of(parent: int) -> None:
        """Windows gives an orphan no new parent, so this waits on the process itself."""
        with contextlib.suppress(OSError):  # It is gone already.
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
            _winapi.WaitForSingleObject(handle, _winapi.INFINITE)

else:

    def memory_bytes() -> int:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")

    def wait_for_end_of(parent: int) -> None:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)
