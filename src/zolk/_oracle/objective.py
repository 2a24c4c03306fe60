"""The user's objective, checked, and the oracle that suits it."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from zolk._oracle.function import read_c_function
from zolk._oracle.oracle import BatchOracle, FunctionOracle, Oracle, PythonOracle
from zolk._oracle.values import as_value, as_values
from zolk._problem import checks

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from zolk._problem.checks import Array

    # It takes rows, and gives their values in order, in lists that may be empty.
    Submit = Callable[[Array], Iterator[list[float]]]


class Objective:
    """Calling it turns flat rows into their values, here or in a worker."""

    def __init__(self, fun: Any, args: Any, shape: tuple[int, ...], batched: Any) -> None:
        self.fun, self.shape = fun, shape
        self.args: tuple[Any, ...] = args if isinstance(args, tuple) else (args,)
        self.batched = checks.flag(batched, "batched")
        function = read_c_function(fun, self.args)
        self.compiled = None if function is None else FunctionOracle(function, math.prod(shape))
        if function is None and not callable(fun):
            raise TypeError(f"fun must be callable or a C function, got {fun!r}")
        if function is not None and self.batched:
            raise ValueError("batched=True needs a Python fun; a C function takes one point")

    def __call__(self, rows: Array) -> list[float]:
        if self.compiled is not None:
            return self.compiled.evaluate_rows(rows)
        if self.batched:
            returned = self.fun(rows.reshape(-1, *self.shape), *self.args)
            return as_values(returned, len(rows), "with batched=True, the result of fun")
        return [as_value(self.fun(row.reshape(self.shape).copy(), *self.args)) for row in rows]

    def oracle(self) -> Oracle:
        """Return the oracle that evaluates in the calling thread."""
        if self.compiled is not None:
            return self.compiled
        if self.batched:
            return BatchOracle(self.submit)
        return PythonOracle(self.fun, self.args, self.shape)

    def submit(self, rows: Array) -> Iterator[list[float]]:
        return iter([self(rows)])
