"""An objective whose value is a row: f or the residuals, and then the values of the constraints."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._oracle.objective import Objective
from zolk._oracle.oracle import BatchOracle, FunctionOracle, Oracle, PythonOracle
from zolk._oracle.reader import ResidualReader, as_residuals
from zolk._oracle.values import as_any_array, as_array_of_values, as_value, describe
from zolk._problem.constraints import name_of

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk._oracle.values import Sample
    from zolk._problem.constraints import Entry


class OutputReader(ResidualReader):
    """Joins the parts of an evaluation. The first that it sees fix their sizes."""

    def __init__(self, entries: tuple[Entry, ...], residuals: ResidualReader | None) -> None:
        super().__init__(None)
        self.entries = {k: entry for k, entry in enumerate(entries) if entry.kind != "linear"}
        self.residuals = residuals

    def expect(self, shape: tuple[int, ...] | None, sizes: tuple[int, ...]) -> None:
        super().expect(shape, sizes)
        if self.residuals is not None:
            self.residuals.expect(shape, ())

    def complete(self, value: Any, returned: Any, x: Array) -> list[Any]:
        """Return the parts at x, given f and what the objective has `returned` beside it."""
        parts = [as_residuals(value) if self.residuals else as_value(value)]
        for k, entry in self.entries.items():
            try:
                own = returned if entry.fun is None else entry.fun(x.copy())
            except Exception as error:
                error.add_note(f"This happened in {name_of(k)}.")
                raise
            parts.append(_as_values(own, k))
        return parts

    def __call__(self, returned: Any) -> Array:
        value, *parts = returned
        if self.residuals is not None:
            value = self.residuals(value).ravel()
            self.shape = self.residuals.shape
        if (sizes := tuple(map(len, parts))) != self.sizes:
            self._take_sizes(sizes)
        return np.concatenate([value if self.residuals else [value], *parts])

    def _take_sizes(self, sizes: tuple[int, ...]) -> None:
        for (k, entry), size, before in zip(
            self.entries.items(), sizes, self.sizes or sizes, strict=True
        ):
            if size != before:
                raise ValueError(f"{name_of(k)} changed its length, from {before} to {size}")
            if entry.lower.size not in (1, size):
                raise ValueError(f"{name_of(k)} gave {size} values for {entry.lower.size} limits")
        self.sizes = sizes

    def complete_many(self, values: Any, returned: Any, points: Array, name: str) -> list[Any]:
        """The same for many points. `name` says in errors where the values came from."""
        count = len(points)
        read = self.residuals.many if self.residuals else as_array_of_values
        values = read(values, count, name)
        if returned is None:
            returned = [None] * count
        elif not hasattr(returned, "__len__") or len(returned) != count:
            raise ValueError(f"c must have one row for each of the {count} points")
        return [self.complete(*parts) for parts in zip(values, returned, points, strict=True)]

    @property
    def takes_pairs(self) -> bool:
        return any(entry.fun is None for entry in self.entries.values())


def _as_values(returned: Any, k: int) -> Array:
    if type(returned) is np.ndarray and returned.dtype == np.float64:
        return returned.flatten()
    array = as_any_array(returned)
    if array is None or array.dtype.kind not in "fiu":
        raise TypeError(f"{name_of(k)} must give real numbers, got {describe(returned)}")
    return array.astype(np.float64).ravel()


class Joint(Objective):
    """f and the nonlinear constraints as one objective.

    In a worker a value is a list of parts, so that this process can check their sizes.
    """

    reader: OutputReader

    def __init__(self, objective: Objective, entries: tuple[Entry, ...]) -> None:
        vars(self).update(vars(objective))
        self.reader = OutputReader(entries, objective.reader)
        self.function, self.compiled = objective.compiled, None  # The row is joined in Python.
        if self.function is not None and self.reader.takes_pairs:
            raise ValueError(
                "constraints: a C function cannot return (f, c); give each its own fun"
            )

    def _evaluate(self, sample: Sample, rows: Array) -> list[Any]:
        if self.batched:
            return self._batch(rows, self.args)
        return [self._parts(row.reshape(self.shape), *self.args) for row in rows]

    def call_batched(self, rows: Array, arguments: tuple[Any, ...]) -> Array:
        return np.array(self._checked(self._batch(rows, arguments)))

    def sizes_at(self, point: Array, data: tuple[Any, ...]) -> tuple[int, ...]:
        """Evaluate a flat point for a problem of `minimize_many`, to see the constraints' sizes."""
        if self.batched:
            self.call_batched(point[None], data)
        else:
            self.reader(self._parts(point.reshape(self.shape), *data))
        return self.reader.sizes

    def oracle(self, deadline: float = math.inf) -> Oracle:
        if self.batched:
            return BatchOracle(self.submit, deadline)
        return PythonOracle(self._parts, tuple(self.args), self.shape, self.reader)

    def _parts(self, x: Array, *args: Any) -> list[Any]:
        if self.function is None:
            return self.reader.complete(*self._split(self.fun(x.copy(), *args)), x)
        function = self.function
        if args and not self.args:  # a row of `minimize_many`
            row = np.asarray(args[0])
            function = function._replace(data=row.ctypes.data, owners=(function, row))
        oracle = FunctionOracle(function, math.prod(self.shape))
        return self.reader.complete(oracle.evaluate_points(x.reshape(1, -1))[0], None, x)

    def _batch(self, rows: Array, arguments: tuple[Any, ...]) -> list[Any]:
        points = rows.reshape(-1, *self.shape)
        values, returned = self._split(self.fun(points.copy(), *arguments))
        return self.reader.complete_many(
            values, returned, points, "with batched=True, the result of fun"
        )

    def _split(self, returned: Any) -> tuple[Any, Any]:
        if not self.reader.takes_pairs:
            return returned, None
        if not (isinstance(returned, (tuple, list)) and len(returned) == 2):
            raise TypeError(
                f"fun must return (f, c), as a constraint's fun is None, got {describe(returned)}"
            )
        return returned[0], returned[1]
