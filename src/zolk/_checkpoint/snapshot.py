"""A run as the plain data of a checkpoint, and back."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from zolk._checkpoint import problem, record
from zolk._checkpoint.cache import Cache
from zolk._checkpoint.contents import Contents, require_like
from zolk._problem import checks

if TYPE_CHECKING:
    from zolk._checkpoint.archive import Arrays, Header
    from zolk._run.run import Run

_TRACE_COLUMNS = 4


def capture(run: Run) -> tuple[Header, Arrays]:
    contents = Contents(run.method)
    header: Header = {"limits": run.limits.given, "asked": run.asked}
    header["problem"], problem_arrays = problem.describe(run.problem)
    header["record"], record_arrays = record.capture(run.method, contents)
    header["cache"], cache_arrays = Cache(contents, record.places(run.method).values()).capture()
    arrays = problem_arrays | record_arrays | cache_arrays
    if run.rows is not None:
        arrays["trace"] = np.array(run.rows, dtype=np.float64).reshape(-1, _TRACE_COLUMNS)
    return header, arrays


def restore(run: Run, header: Header, arrays: Arrays) -> bool:
    """Fill a new run of the same problem. Return False if its cache has yet to be rebuilt."""
    contents = Contents(run.method)
    record.restore(run.method, contents, header["record"], arrays)
    cache = Cache(contents, record.places(run.method).values())
    whole = cache.restore(header.get("cache"), arrays)
    contents.commit()
    run.method.recentre()
    if run.rows is not None and "trace" in arrays:
        trace = arrays["trace"]
        require_like(np.empty((len(trace), _TRACE_COLUMNS)), trace, "trace")
        run.rows = [(int(nfev), int(nit), F, rest) for nfev, nit, F, rest in trace.tolist()]
    run.asked = checks.flag(header["asked"], "asked")
    return whole
