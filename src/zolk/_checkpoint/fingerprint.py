"""Digests of the user's data, which a checkpoint does not hold: `args`, and an own prox."""

from __future__ import annotations

import dataclasses
import enum
import hashlib
import itertools
import numbers
import os
import types
from collections import deque
from collections.abc import Mapping, Set
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._problem.penalty import is_operator
from zolk._problem.rows import is_sparse

if TYPE_CHECKING:
    from collections.abc import Iterator

# The repr of each of these is its whole value.
_PLAIN = (types.NoneType, str, bytes, bytearray, numbers.Number, range, enum.Enum, date, timedelta)


class Fingerprint:
    """A digest is None if its object is opaque, or if the run itself changes it, as it would a log.

    `args` is None if they are not known, as in a `Solver`.
    """

    def __init__(self, args: tuple[Any, ...] | None, operator: Any) -> None:
        self._args, self._operator = args, operator
        self.args: list[str | None] | str | None = None  # One string is the digest of format 1.
        if args is not None:
            self.args = [digest(value) for value in args]
        self.operator = {name: digest(value) for name, value in _attributes(operator).items()}

    def review(self) -> None:
        """Drop the digests of what has changed since they were taken."""
        if isinstance(self.args, list) and self._args is not None:
            self.args = list(map(_if_unchanged, self.args, self._args))
        now = _attributes(self._operator)
        self.operator = {
            name: _if_unchanged(old, now.get(name)) for name, old in self.operator.items()
        }

    def as_header(self) -> dict[str, Any]:
        return {"args": self.args, "operator": self.operator}

    def adopt(self, header: dict[str, Any]) -> list[str]:
        """Take over what a file knows, and name what differs from it."""
        saved = header.get("operator", {})
        shared = [name for name in self.operator if name in saved]
        now = _attributes(self._operator)
        names = [f"prox.{n}" for n in shared if _differ(self.operator[n], saved[n], now.get(n))]
        self.operator |= {name: None for name in shared if saved[name] is None}
        return self._adopt_args(header["args"]) + names

    def _adopt_args(self, saved: Any) -> list[str]:
        if not isinstance(saved, (list, str, types.NoneType)):
            raise TypeError(f"args cannot be {saved!r}")
        if self._args is None or not isinstance(self.args, list):
            self.args = saved
        elif isinstance(saved, str):
            return ["args"] * (saved != _digest_of_format_1(self._args))
        elif saved is not None:
            rows = list(itertools.zip_longest(self.args, saved, self._args, fillvalue=""))
            self.args = [None if old is None else new for new, old, _ in rows[: len(self.args)]]
            return [f"args[{k}]" for k, row in enumerate(rows) if _differ(*row)]
        return []


def _differ(new: Any, old: Any, value: Any) -> bool:
    """`new` is the digest of `value`. Format 2 made `old` with the padding of its arrays."""
    if None in (new, old) or new == old:
        return False
    return not new or old != digest(value, padded=True)


def _if_unchanged(old: str | None, value: Any) -> str | None:
    return old if old is not None and old == digest(value) else None


def _attributes(owner: Any) -> dict[str, Any]:
    return dict(getattr(owner, "__dict__", {}))


def digest(value: Any, padded: bool = False) -> str | None:
    """Hash the data in `value`, however it is nested. It is the same in every process."""
    total, empty = hashlib.sha256(), True
    try:
        for piece in _pieces(value, (), padded):
            total.update(piece)
            empty = False
    except Exception:  # Data that cannot be read is as opaque as any other object.
        return None
    return None if empty else total.hexdigest()[:32]


def _pieces(value: Any, owners: tuple[int, ...], padded: bool) -> Iterator[Any]:
    """Yield the bytes that stand for `value`: none if it is opaque, or one of its own `owners`."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, np.ndarray) and not padded:
        value = _without_padding(value)
    if isinstance(value, _PLAIN):
        yield f"{value!r};".encode()
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject and not hasattr(value, "mask"):
        yield f"{value.dtype.str}{value.shape}".encode()
        yield np.ascontiguousarray(value).reshape(-1).view(np.uint8)
    elif id(value) not in owners and (members := _members(value)) is not None:
        yield b"("
        for member in members:
            yield from _pieces(member, (*owners, id(value)), padded)
        yield b")"


def _without_padding(array: Any) -> Any:
    """The bytes between the fields of a record, and after a long double, may be anything."""
    if array.dtype.names is not None:
        return [(name, array[name]) for name in array.dtype.names]
    if array.dtype.char == "G":
        return [array.real, array.imag]
    if array.dtype.char == "g":
        fraction, power = np.frexp(array)
        high = fraction.astype(np.float64)
        low = np.where(np.isfinite(high), fraction, 0) - np.where(np.isfinite(high), high, 0)
        return [power, high, low.astype(np.float64)]
    return array


def _members(value: Any) -> Any:
    """Return what a container holds, in an order that no process changes, or None."""
    if isinstance(value, (list, tuple, deque)):
        return value
    if isinstance(value, Set):
        return sorted(digest(member) or "" for member in value)
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: digest(item[0]) or "")
    if isinstance(value, os.PathLike):
        return [os.fspath(value)]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, types.SimpleNamespace) or is_operator(value):
        return [_attributes(value)]
    return _members_of_array(value)


def _members_of_array(value: Any) -> Any:
    if isinstance(value, np.ma.MaskedArray):
        return [value.compressed(), np.ma.getmaskarray(value)]
    if isinstance(value, np.ndarray):
        return [value.shape, value.ravel().tolist()]
    if is_sparse(value):
        matrix = value.tocsr(copy=True)
        matrix.sum_duplicates()
        starts, indices = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        return [matrix.shape, starts, indices, matrix.data]
    if hasattr(value, "iloc") and not hasattr(value, "dask"):  # pandas
        return [value.index, list(value.items()) if value.ndim == 2 else value.to_numpy()]
    if hasattr(value, "detach"):
        return [value.detach().cpu().numpy()]
    # A lazy array, as of Dask or h5py, may be far too large to read.
    is_lazy = hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None
    held = hasattr(value, "to_numpy") or hasattr(value, "__dlpack__") or hasattr(value, "tobytes")
    return [np.asarray(value)] if held and not is_lazy else None


def _digest_of_format_1(args: tuple[Any, ...]) -> str:
    """That format saw only the numbers and numeric arrays that are not nested."""
    total = hashlib.sha256()
    for value in args:
        if isinstance(value, (int, float, np.generic, np.ndarray)):
            array = np.asarray(value)
            if array.dtype.kind in "fiubc":
                total.update(repr(array.shape).encode() + array.tobytes())
    return total.hexdigest()
