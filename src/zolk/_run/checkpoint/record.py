"""The record: the part of a checkpoint that every later release must open.

The names on the left of these tables are the format, and never change. The places on the right
follow the compiled code. An entry whose place a method does not have is left out.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from zolk._models.models import Method
from zolk._run.checkpoint.contents import Contents, Place, require_like
from zolk._run.plan import BARRIER, HURRIED, MARQUARDT
from zolk._solvers.solvers import GivenConstants, RollingReference

if TYPE_CHECKING:
    from zolk._run.checkpoint.contents import Arrays, Header

PREFIX = "record."

_COMMON = {
    "nfev": ("probes", "nfev"),
    "nit": ("method", "nit"),
    "random_state": ("two_point", "stream"),
    "best": ("incumbent", "x"),
    "best_value": ("incumbent", "value"),
    "best_noise": ("incumbent", "noise"),
    "best_has_gradient": ("incumbent", "has_gradient"),
    "best_gradient": ("incumbent", "gradient"),
    "noise_level": ("incumbent", "level"),
    "iterate": ("method", "x"),
    "iterate_f": ("method", "f"),
    "iterate_number": ("method", "k"),
    "gradient": ("differences", "gradient"),
    "batch_size": ("probes", "count"),
    "batch_told": ("probes", "cursor"),
    "batch_base": ("probes", "base"),
    "batch_base_value": ("probes", "base_value"),
    "batch_base_feasible": ("probes", "feasible"),
    "batch_is_iteration": ("probes", "iteration"),
    "batch_has_rays": ("probes", "rays"),
    "batch_has_rows": ("probes", "rows"),
    "batch_has_rivals": ("probes", "rivals"),
    "batch_index": ("probes", "index"),
    "batch_position": ("probes", "position"),
    "batch_values": ("probes", "values"),
    "batch_directions": ("probes", "directions"),
    "sample_size": ("terms", "drawn"),
    "sample": ("terms", "index"),
    "sample_random_state": ("terms", "stream"),
    "sample_since": ("terms", "since"),
    "terms_before": ("terms", "spent"),
    "feasible_size": ("outlet", "count"),
    "feasible_told": ("outlet", "cursor"),
    "feasible_points": ("outlet", "directions"),
    "covariance": ("covariance", "matrix"),
    "covariance_state": ("covariance", "doubt"),
}
_SELF_TUNING = {
    "status": ("verdict", "status"),
    "optimality": ("verdict", "optimality"),
    "start": ("lengths", "start"),
    "start_value": ("tolerance", "first_value"),
    "noise_absolute": ("noise", "absolute"),
    "noise_relative": ("noise", "relative"),
    "f_scale": ("intervals", "f_scale"),
    "has_curvatures": ("gradient", "has_curvatures"),
    "curvature": ("differences", "curvature"),
    "metric": ("differences", "metric"),
    "central_intervals": ("intervals", "central"),
    "step_failed": ("termination", "step_failed"),
    "pair_count": ("model", "count"),
    "pair_scale": ("model", "sigma"),
    "pair_s": ("model", "S"),
    "pair_y": ("model", "Y"),
}
_SUBSPACE = {
    "status": ("termination", "status"),
    "optimality": ("termination", "optimality"),
    "start": ("lengths", "start"),
    "start_value": ("termination", "first_value"),
    "random_state": ("seeds", "stream"),
    "batch_seed": ("probes", "seed"),
    "batch_signs": ("probes", "signs"),
    "batch_key": ("probes", "key"),
}
_TIES = {
    "tie_count": ("ties", "count"),
    "tie_variables": ("ties", "tied"),
    "tie_ratios": ("ties", "ratios"),
}
_BEST_ROW = {
    "best_has_residuals": ("residuals", "has_best"),
    "best_residuals": ("residuals", "best"),
    "best_residuals_at": ("residuals", "best_point"),
}
_SEQUENTIAL = {
    "status": ("verdict", "status"),
    "optimality": ("verdict", "optimality"),
    "start": ("lengths", "start"),
    "start_value": ("tolerance", "first_value"),
    **_BEST_ROW,
    "best_violation": ("keeper", "violation"),
    "forces": ("local", "forces"),
    "function_slopes": ("gauge", "slope"),
    "function_units": ("gauge", "unit"),
    "function_noises": ("gauge", "noise"),
}
_BARRIER = {
    **_BEST_ROW,
    "random_state": ("gaussian", "stream"),
    "best_violation": ("incumbent", "violation"),
}
_JACOBIAN = {
    **_BEST_ROW,
    "jacobian": ("jacobian", "columns"),
    "jacobian_measured": ("jacobian", "measured"),
}
_MARQUARDT = {
    "status": ("termination", "status"),
    "optimality": ("termination", "optimality"),
    "start": ("lengths", "start"),
    "start_value": ("tolerance", "first_value"),
    **_JACOBIAN,
}
_FIT = {"fit_stage": ("method", "phase"), **_JACOBIAN}
_GIVEN_CONSTANTS = {
    "status": ("termination", "status"),
    "optimality": ("termination", "optimality"),
    "start": ("termination", "start"),
    "start_value": ("termination", "first_value"),
    "phase": ("method", "phase"),
    "forward_intervals": ("gradient", "interval"),
    "gradient_error": ("differences", "error"),
    "gradient_incomplete": ("differences", "incomplete"),
    "gradient_retries": ("differences", "retries"),
    "w": ("stepper", "w"),
    "x": ("stepper", "x"),
    "y": ("stepper", "y"),
    "z": ("stepper", "z"),
    "round_left": ("stepper", "left"),
    "pool": ("two_point", "pool"),
    "pool_taken": ("two_point", "taken"),
    "start_residual": ("termination", "first_residual"),
    "ceiling": ("termination", "ceiling"),
    "best_number": ("termination", "best_round"),
    "next_test": ("termination", "next_test"),
}
_ROLLING_REFERENCE = {"gradient_renewed": ("gradient", "renewed"), "shift": ("stepper", "shift")}

# Fields that the file holds as words
_WORDS = {
    "status": {
        0: "RUNNING",
        1: "CONVERGED",
        3: "NOISE_FLOOR",
        8: "STALLED",
        9: "DIVERGED",
        10: "UNBOUNDED",
        12: "INFEASIBLE",
    },
    "phase": dict(enumerate(["start", "gradient", "iteration", "value", "control"])),
    "fit_stage": {-1: "resuming", 0: "start", 4: "careful", 5: "wide", 6: "settled"},
    "covariance_state": dict(enumerate(["none", "measured", "unsettled", "rough", "no scatter"])),
}

# Arrays of which only so many entries or rows are in use
_LENGTHS = {
    "batch_index": "batch_size",
    "batch_position": "batch_size",
    "batch_values": "batch_told",
    "feasible_points": "feasible_size",
    "sample": "sample_size",
    "pair_s": "pair_count",
    "pair_y": "pair_count",
    "tie_variables": "tie_count",
    "tie_ratios": "tie_count",
}


def places(method: Method) -> dict[str, Place]:
    method = method.core
    if method.stage == BARRIER:
        return _COMMON | _SELF_TUNING | _BARRIER
    if method.stage in (HURRIED, MARQUARDT):
        return _COMMON | _MARQUARDT
    if method.stage is not None:
        return _COMMON | _SUBSPACE
    if isinstance(method, RollingReference):
        return _COMMON | _GIVEN_CONSTANTS | _ROLLING_REFERENCE
    if isinstance(method, GivenConstants):
        return _COMMON | _GIVEN_CONSTANTS
    if "keeper" in method.parts():
        return _COMMON | _SEQUENTIAL
    guard = method.parts().get("careful", method)
    stream = {"random_state": ("gaussian", "stream")} if "evolution" in guard.parts() else {}
    return _COMMON | _SELF_TUNING | _TIES | stream | ({} if guard is method else _FIT)


def capture(method: Method, contents: Contents) -> tuple[Header, Arrays]:
    fields: Header = {}
    for name, place in places(method).items():
        if place in contents.fields:
            value = contents.fields[place]
            fields[name] = _WORDS[name][value] if name in _WORDS else value
    index = contents.arrays["probes", "index"]
    return fields, _views(places(method), contents, fields, index)


def restore(method: Method, contents: Contents, fields: Header, arrays: Arrays) -> None:
    """A migration marks a record as `foreign` if another method wrote it, which had less to say."""
    wanted = places(method)
    if fields.get("foreign"):
        wanted = {
            name: at for name, at in wanted.items() if name in fields or PREFIX + name in arrays
        }
    for name, place in wanted.items():
        if place in contents.fields:
            contents.set_field(place, _decode(name, fields[name]), name)
    for name, view in _views(wanted, contents, fields, arrays[PREFIX + "batch_index"]).items():
        require_like(view, arrays[name], name)
        view[...] = arrays[name]


def _views(wanted: dict[str, Place], contents: Contents, fields: Header, index: Any) -> Arrays:
    """Return the record's arrays, each cut to the length that is in use."""
    return {
        PREFIX + name: contents.arrays[place][: _length(name, fields, index)]
        for name, place in wanted.items()
        if place in contents.arrays
    }


def _length(name: str, fields: Header, index: Any) -> int | None:
    if name == "batch_directions" and fields.get("batch_signs"):
        return 2 * max(int(fields["batch_size"] // fields["batch_signs"]), 0)
    if name == "batch_directions" and fields["batch_has_rows"]:
        return max(int(fields["batch_size"]), 0)
    if name == "batch_directions":
        used = index[: fields["batch_size"]] if fields["batch_has_rays"] else index[:0]
        return int(used.max(initial=-1)) + 1
    return max(fields[_LENGTHS[name]], 0) if name in _LENGTHS else None


def _decode(name: str, value: Any) -> Any:
    if name not in _WORDS:
        return value
    for code, word in _WORDS[name].items():
        if word == value:
            return code
    raise ValueError(f"{name} cannot be {value!r}")
