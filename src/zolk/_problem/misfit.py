"""How a fit turns residuals into f."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from zolk._input import checks
from zolk._oracle.oracle import LOSSES

_MOST_RESIDUALS = 2**31 - 1  # A C function gets their number as an int.


class Misfit(NamedTuple):
    """How the residuals of a fit become f.

    `shape` is that of the residuals. `hurried` is whether time counts more than evaluations. With
    `has_gaps`, a residual that is always 0 stands for a missing datum.
    """

    shape: tuple[int, ...]
    loss: str
    f_scale: float
    hurried: bool = False
    has_gaps: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def read_misfit(
    n_residuals: Any, loss: Any, f_scale: Any, hurried: bool = False, has_gaps: bool = False
) -> Misfit | None:
    """Return None for a scalar f."""
    if not (isinstance(loss, str) and loss in LOSSES):
        raise ValueError(f"loss must be one of {', '.join(map(repr, LOSSES))}, got {loss!r}")
    f_scale = checks.positive(f_scale, "f_scale")
    if n_residuals is None:
        if loss != "linear":
            raise ValueError("loss applies to residuals, so it needs n_residuals")
        return None
    if (m := checks.whole(n_residuals, "n_residuals", 1)) > _MOST_RESIDUALS:
        raise ValueError(f"n_residuals must be at most {_MOST_RESIDUALS:,}, got {n_residuals}")
    return Misfit((m,), loss, f_scale, hurried, has_gaps)


def read_covariance(covariance: Any) -> bool | str:
    if isinstance(covariance, str) and covariance == "absolute":
        return covariance
    if isinstance(covariance, str) or covariance not in (True, False):
        raise ValueError(f"covariance must be True, False or 'absolute', got {covariance!r}")
    return bool(covariance)
