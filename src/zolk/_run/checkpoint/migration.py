"""Brings a checkpoint of an older format to the present one. No other part knows those formats."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._problem import rows
from zolk._run.checkpoint import format1, old_digests
from zolk._run.checkpoint.contents import require_like
from zolk._run.checkpoint.digest import salted
from zolk._run.plan import MARQUARDT

if TYPE_CHECKING:
    from zolk._run.checkpoint.contents import Arrays, Header

_MISSING_SETTINGS: dict[str, Any] = {
    "n_samples": None,
    "seeded": False,
    "residuals": None,
    "loss": "linear",
    "f_scale": 1.0,
    "covariance": False,
    "constraints": [],
    "keep_feasible": False,
    "offset": 0.0,
}
_MISSING_FIELDS = {"batch_has_rows": False, "batch_has_rivals": False}
_DENSE_KINDS = ("Simplex", "Halfspace", "Affine")  # which stand in the place of "Linear"
_COUNTLESS = 2**53
_LISTS = (list, tuple)


def migrate(header: Header, arrays: Arrays) -> tuple[Header, Arrays]:
    """Take the contents of a file of any format."""
    if header["version"] == 1:
        header, arrays = format1.migrate(header, arrays)
        header["version"] = 1
    if header["version"] <= 4:
        _migrate_problem(header, arrays)
        _migrate_record(header, arrays)
        header["stage"] = None
    if header["version"] <= 3:
        _migrate_digests(header)
    if header["record"].get("fit_stage") in ("start", "quick", "check", "done"):
        _migrate_fit(header)
    if header["problem"]["keep_feasible"] and "feasible_size" not in header["record"]:
        _migrate_kept_batch(header["record"], arrays)
        if all(kind == "linear" for kind, *_ in header["problem"]["constraints"]):
            _migrate_kept_method(header, arrays)
    return header, arrays


def migrate_pickled_constraints(header: Header, constraints: list[Any]) -> None:
    """Up to format 3, a dict's `args` was a single argument unless it was a list or a tuple."""
    for k, entry in enumerate(constraints):
        is_single = isinstance(entry, Mapping) and not isinstance(entry.get("args", ()), _LISTS)
        if header["version"] <= 3 and is_single:
            constraints[k] = {**entry, "args": (entry["args"],)}


def matches(saved: str, value: Any, salt: str) -> bool:
    """Whether `saved` is an older format's digest of `value`, as `migrate` has salted it."""
    scheme, _, sealed = saved.partition(":")
    if scheme == "1":
        return sealed == salted(salt, old_digests.of_all_args(value))
    if scheme != "3":
        return False
    candidates = (old_digests.of_value(value, padded) for padded in (False, True))
    return any(plain is None or sealed == salted(salt, plain) for plain in candidates)


def _migrate_problem(header: Header, arrays: Arrays) -> None:
    settings = header["problem"] = _MISSING_SETTINGS | header["problem"]
    name, fields = settings["method"]
    if name == "katyusha-qn":
        settings["method"] = ["quasi-newton", fields]
    if name == "katyusha":
        fields.setdefault("reference", "full")
    if (kind := settings["prox"]) in _DENSE_KINDS:
        matrix = rows.read_matrix(arrays.pop("prox.rows"), "prox.rows")
        levels = arrays.pop("prox.levels")
        require_like(np.broadcast_to(0.0, (len(levels), arrays["x0"].size)), matrix, "prox.rows")
        data = rows.as_data(matrix, -np.inf if kind == "Halfspace" else levels, levels)
        settings["prox"] = "Linear"
        arrays.update({f"prox.{name}": value for name, value in data.items()})


def _migrate_record(header: Header, arrays: Arrays) -> None:
    record = header["record"] = _MISSING_FIELDS | header["record"]
    d = arrays["x0"].size
    if "tie_count" not in record:
        record["tie_count"] = 0
        arrays["record.tie_variables"] = np.zeros(0, np.intp)
        arrays["record.tie_ratios"] = np.zeros((0, d))
    if "asked_count" not in header:  # The points that were out are all that the budget allowed.
        limits = header["limits"]
        is_default = all(limits[name] is None for name in ("max_evals", "max_iter", "max_time"))
        budget = 3000 * (d + 1) + 20_000 if is_default else limits["max_evals"] or _COUNTLESS
        header["asked_count"] = min(budget, _COUNTLESS) - record["nfev"]


def _migrate_fit(header: Header) -> None:
    """In such a file the Levenberg-Marquardt method has no stage and no status of its own."""
    record = header["record"]
    header["stage"] = MARQUARDT
    record["status"] = "CONVERGED" if record["fit_stage"] == "done" else "RUNNING"
    record["optimality"] = record["fit_optimality"]


def _migrate_kept_batch(record: Header, arrays: Arrays) -> None:
    """In such a file, the batch itself holds the feasible points."""
    points = np.empty((0, arrays["x0"].size))
    if record["batch_has_rows"]:
        points = np.vstack([arrays["record.batch_base"], arrays["record.batch_directions"]])
        points = points[record["batch_told"] + 1 :]
        record.update(batch_size=0, batch_told=0, batch_base_feasible=False)
        for name in ("index", "position", "values", "directions"):
            arrays[f"record.batch_{name}"] = arrays[f"record.batch_{name}"][:0]
    record.update(feasible_size=len(points), feasible_told=0)
    arrays["record.feasible_points"] = points


def _migrate_kept_method(header: Header, arrays: Arrays) -> None:
    """SQP wrote such a file, and the default goes on. Its multipliers follow from a gradient."""
    record = header["record"]
    record["foreign"] = True
    record["fit_stage"] = "careful" if np.isfinite(record["iterate_f"]) else "start"
    if record["status"] not in ("CONVERGED", "NOISE_FLOOR"):
        return
    if record.get("covariance_state") == "none":
        record["status"] = "RUNNING"
    elif header["problem"]["constraints"]:
        record["best_has_gradient"] = True
        arrays["record.best_gradient"] = _balanced_gradient(arrays)


def _balanced_gradient(arrays: Arrays) -> Any:
    """Return that of f at an answer, or NaN where a bound or a kink takes up some of it."""
    x = arrays["record.best"]
    matrix = rows.Compressed(*(arrays[f"prox.{name}"] for name in rows.Compressed._fields))
    forces = arrays["record.forces"][1 - len(matrix.starts) :]
    side = np.sign(x - arrays.get("kink", 0))
    pull = forces @ matrix.dense(len(x)) + arrays["l1"] * side
    pull += arrays["l2"] * (x - arrays.get("centre", 0))
    is_free = (arrays["lower"] < x) & (x < arrays["upper"]) & ((side != 0) | (arrays["l1"] == 0))
    return np.where(is_free, -pull, np.nan)


def _migrate_digests(header: Header) -> None:
    salt = header["salt"] = os.urandom(16).hex()

    def seal(plain: str | None) -> str | None:
        return plain and "3:" + salted(salt, plain)

    if isinstance(header["args"], str):
        header["args"] = "1:" + salted(salt, header["args"])
    elif isinstance(header["args"], list):
        header["args"] = [*map(seal, header["args"])]
    header["operator"] = {name: seal(plain) for name, plain in header.get("operator", {}).items()}
