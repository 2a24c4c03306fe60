"""Reads the keywords of `minimize` for the functions that study one of its runs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from zolk._api.minimize import minimize
from zolk._oracle.objective import Objective
from zolk._problem.options import Options
from zolk._problem.problem import read_problem

if TYPE_CHECKING:
    from zolk._problem.problem import Problem

_AROUND_THE_ITERATIONS = ("workers", "checkpoint", "progress", "covariance")


def read_call(
    caller: str, fun: Any, x0: Any, args: Any, keywords: dict[str, Any]
) -> tuple[Problem, Objective, Options]:
    """Check a call of `minimize`. `caller` is the name that errors give."""
    defaults = minimize.__kwdefaults__ or {}
    for name, value in keywords.items():
        if name not in defaults:
            raise TypeError(f"{caller}() got the keyword {name!r}, which minimize does not take")
        if name in _AROUND_THE_ITERATIONS and value is not defaults[name]:
            raise ValueError(
                f"{caller}() takes no {name}, because it follows only the method's iterations, "
                "from x0 and in this thread"
            )
    given = defaults | keywords
    batched = given.pop("batched")
    options = Options(**given)
    problem = read_problem(x0, options)
    objective = Objective(fun, args, problem.x0.shape, batched, problem.n_samples, problem.seeded)
    return problem, objective, options
