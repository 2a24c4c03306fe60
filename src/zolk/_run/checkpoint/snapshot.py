"""A run as the plain data of a checkpoint, and back."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input import checks
from zolk._oracle.oracle import batch_limit
from zolk._run.checkpoint import problem, record
from zolk._run.checkpoint.cache import Cache
from zolk._run.checkpoint.contents import Contents, require_like
from zolk._run.checkpoint.fresh_value import Reading, value_count
from zolk._run.plan import require_stage

if TYPE_CHECKING:
    from zolk._run.checkpoint.contents import Arrays, Header
    from zolk._run.checkpoint.fingerprint import Fingerprint
    from zolk._run.run import Run

_TRACE_COLUMNS = 4


def capture(run: Run, fingerprint: Fingerprint) -> tuple[Header, Arrays]:
    run.method.core.prepare_record()
    contents = Contents(run.method)
    header: Header = {"limits": run.limits.given, "asked": run.asked > 0, "asked_count": run.asked}
    header["stage"] = run.method.stage
    header |= fingerprint.as_header()
    header["problem"], problem_arrays = problem.describe(run.problem)
    header["record"], record_arrays = record.capture(run.method, contents)
    header["record"]["nfev_jumps"] = run.method.figures()["nfev_jumps"] - run.old_epochs
    header["cache"], cache_arrays = Cache(contents, record.places(run.method).values()).capture()
    arrays = problem_arrays | record_arrays | cache_arrays
    if fingerprint.reading is not None:
        arrays["reading.x"], arrays["reading.values"] = fingerprint.reading
    if run.rows is not None:
        arrays["trace"] = np.array(run.rows, dtype=np.float64).reshape(-1, _TRACE_COLUMNS)
    return header, arrays


def restore(
    run: Run, fingerprint: Fingerprint, header: Header, arrays: Arrays, keep_batch: bool
) -> None:
    """Fill a new run of the same problem.

    `keep_batch` is whether the caller may hold the pending points, and bring their values.
    """
    if header["stage"] != run.method.stage:
        require_stage(run.problem, header["stage"])
        run.assemble(header["stage"])
    contents = Contents(run.method)
    record.restore(run.method, contents, header["record"], arrays)
    cache = Cache(contents, record.places(run.method).values())
    whole = cache.restore(header.get("cache"), arrays)
    contents.commit()
    run.method.recentre()
    jumps = checks.whole(header["record"]["nfev_jumps"], "nfev_jumps", 0)
    run.old_epochs = run.method.figures()["nfev_jumps"] - jumps
    if "reading.x" in arrays:
        fingerprint.reading = _read_reading(run, arrays["reading.x"], arrays["reading.values"])
    if "trace" in arrays:
        trace = arrays["trace"]
        require_like(np.empty((len(trace), _TRACE_COLUMNS)), trace, "trace")
        run.rows = [(int(nfev), int(nit), F, rest) for nfev, nit, F, rest in trace.tolist()]
    if not whole:
        run.method.rebuild(keep_batch)
    if checks.flag(header["asked"], "asked") and keep_batch:
        probes = run.method.probes
        count = min(header["asked_count"], probes.pending, batch_limit(probes.width))
        run.asked = checks.whole(count, "asked_count", 0)


def _read_reading(run: Run, x: Any, values: Any) -> Reading:
    penalty = run.problem.penalty
    require_like(penalty.lower, x, "reading.x")
    require_like(np.empty(value_count(run)), values, "reading.values")
    if not ((penalty.lower <= x) & (x <= penalty.upper) & np.isfinite(x)).all():
        raise ValueError("reading.x must lie within the bounds")
    return Reading(x, values)
