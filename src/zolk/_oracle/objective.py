"""The user's objective, checked, and the oracle that suits it."""

from __future__ import annotations

import copy
import math
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input import checks
from zolk._oracle.function import read_c_function
from zolk._oracle.oracle import (
    BatchedPythonOracle,
    BatchOracle,
    FunctionOracle,
    Oracle,
    PythonOracle,
)
from zolk._oracle.reader import as_residuals
from zolk._oracle.values import BATCHED_RESULT, as_array_of_values, as_value

if TYPE_CHECKING:
    from collections.abc import Iterator

    from zolk._input.checks import Array
    from zolk._oracle.reader import ResidualReader
    from zolk._oracle.values import Sample, Submit


def _read_most_rows(batched: Any) -> int:
    if batched is False or batched is True:
        return sys.maxsize
    if not isinstance(batched, int | np.integer | np.bool_):
        raise TypeError(f"batched must be True, False or the most rows in a call, got {batched!r}")
    rows = checks.whole(int(batched), "batched", 0)
    return min(rows, sys.maxsize) if rows > 1 else sys.maxsize


class Objective:
    """The user's function with its arguments. A call evaluates flat points, here or in a worker."""

    def __init__(
        self,
        fun: Any,
        args: Any,
        shape: tuple[int, ...],
        batched: Any,
        n_samples: int | None = None,
        seeded: bool = False,
        reader: ResidualReader | None = None,
    ) -> None:
        self.fun = fun
        self.shape = shape
        self.n_samples = n_samples
        self.seeded = seeded
        self.reader = reader
        self.args: tuple[Any, ...] = args if isinstance(args, tuple) else (args,)
        self.most_rows = _read_most_rows(batched)
        self.batched = bool(batched)
        self.compiled = function = read_c_function(fun, self.args, reader)
        self.is_c = function is not None
        if function is None and not callable(fun):
            raise TypeError(f"fun must be callable or a C function, got {fun!r}")
        if function is not None and self.batched:
            raise ValueError("batched=True needs a Python fun; a C function takes one point")
        if function is not None and n_samples is not None:
            raise ValueError("n_samples needs a Python fun; a C function takes no index of terms")
        if seeded:
            self._require_seed()

    def _require_seed(self) -> None:
        from zolk._input.signature import signature_of

        if self.is_c:
            raise ValueError("seeded=True needs a Python fun; a C function takes no seed")
        try:
            if signature := signature_of(self.fun, follow_wrapped=False):
                signature.bind("x", "seed", *self.args)
        except TypeError as error:
            raise TypeError(
                f"with seeded=True, fun must take a seed, as fun(x, seed, *args): {error}"
            ) from None

    def __call__(self, sample: Sample, rows: Array) -> list[Any]:
        if len(rows) <= self.most_rows:
            return self._evaluate(sample, rows)
        parts = np.array_split(rows, math.ceil(len(rows) / self.most_rows))
        return [value for part in parts for value in copy.deepcopy(self._evaluate(sample, part))]

    def _evaluate(self, sample: Sample, rows: Array) -> list[Any]:
        if self.compiled is not None:
            return FunctionOracle(self.compiled, math.prod(self.shape)).evaluate_points(rows)
        if self.batched:
            values = self.call_batched(rows, self._arguments(sample))
            return list(values if self.reader else values.tolist())
        points = (row.reshape(self.shape).copy() for row in rows)
        read = as_residuals if self.reader else as_value
        return [read(self.fun(x, *self._arguments(sample))) for x in points]

    def call_batched(self, rows: Array, arguments: tuple[Any, ...]) -> Array:
        returned = self.fun(rows.reshape(-1, *self.shape), *arguments)
        read = self.reader.many if self.reader else as_array_of_values
        return read(returned, len(rows), BATCHED_RESULT)

    def _arguments(self, sample: Sample) -> tuple[Any, ...]:
        """Each call gets an index of its own, as it does a point, and so may change it."""
        if self.seeded:
            return sample or 0, *self.args
        if self.n_samples is None:
            return self.args
        return np.arange(self.n_samples) if sample is None else np.array(sample), *self.args

    def with_args(self, args: tuple[Any, ...]) -> Objective:
        twin = copy.copy(self)
        twin.args = args
        return twin

    def oracle(self, deadline: float = math.inf) -> Oracle:
        """Return a new oracle, which evaluates in the calling thread."""
        if self.compiled is not None:
            return FunctionOracle(self.compiled, math.prod(self.shape))
        if self.batched and self.reader is None:
            args = tuple(self.args)
            return BatchedPythonOracle(self.fun, args, self.shape, deadline, self.most_rows)
        if self.batched:
            return BatchOracle(self.submit, deadline)
        return PythonOracle(self.fun, tuple(self.args), self.shape, self.reader)

    def submit(self, rows: Array, sample: Sample) -> Iterator[list[Any]]:
        return iter([self._checked(self(sample, rows))])

    def check(self, submit: Submit) -> Submit:
        """Each worker has its own reader, so only this process sees whether all shapes agree."""
        if self.reader is None:
            return submit
        return lambda rows, sample: map(self._checked, submit(rows, sample))

    def _checked(self, values: list[Any]) -> list[Any]:
        return values if self.reader is None else list(map(self.reader, values))
