"""Gets on with libraries that call `scipy.optimize.minimize`, and take its method for a string."""

from __future__ import annotations

import inspect
from typing import Any

_STATSMODELS = ("statsmodels.base.optimizer", "_fit_minimize")


def custom_name() -> str:
    """`shgo` asks `method.lower()` what to pass on. SciPy gives a function this name."""
    return "_custom"


def with_dropped(bounds: Any, constraints: Any) -> tuple[Any, Any]:
    """Return these, or those that statsmodels got from its user.

    It passes them only to the methods on a list of its own, and says nothing. A run without them
    would call a wrong answer a success.
    """
    frame = inspect.currentframe()
    for _ in range(3):  # past this function, `scipy_method` and SciPy's `minimize`
        frame = frame and frame.f_back
    if frame is None or (frame.f_globals.get("__name__"), frame.f_code.co_name) != _STATSMODELS:
        return bounds, constraints
    given = frame.f_locals.get("kwargs", {})
    return given.get("bounds", bounds), given.get("constraints", constraints)
