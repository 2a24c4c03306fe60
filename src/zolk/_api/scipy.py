"""zolk as a custom method of `scipy.optimize.minimize`."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import inspect
import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._api import callers, dialect
from zolk._api.constraints import Rows, limits, sort_constraints
from zolk._api.minimize import minimize
from zolk._extras import require
from zolk._oracle.values import BadStart, BadValue
from zolk._problem.compile import EmptySet
from zolk._run.outcome import summary
from zolk.prox import _Sum
from zolk.result import Result, Status

if TYPE_CHECKING:
    from collections.abc import Callable

_KEYWORDS = tuple(inspect.signature(minimize).parameters)
_COUNTS = {"maxiter": "max_iter", "maxfev": "max_evals", "maxfun": "max_evals"}
_ALIASES = _COUNTS | {"seed": "rng", "f_target": "target"}


def scipy_method(
    fun: Any,
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    callback: Callable[..., object] | None = None,
    disp: bool = False,
    **options: Any,
) -> Any:
    """Run zolk through ``scipy.optimize.minimize(..., method=zolk.scipy_method)``.

    Parameters
    ----------
    fun, x0, args, bounds, callback
        As for `scipy.optimize.minimize`.
    jac, hess, hessp
        Not used. Giving one draws a `RuntimeWarning`, as with SciPy's own such methods.
    constraints : constraint or sequence of constraints, optional
        Each is a dict, a `LinearConstraint` or a `NonlinearConstraint`. A function is probed first.
        If it is linear within the bounds, it is met exactly, and checked again at the answer.
    disp : bool, default False
        Whether to print a line for each iteration, and the result.
    **options
        Any keyword of `zolk.minimize`, or SciPy's `maxiter`, `maxfev`, `maxfun`, `f_target`,
        `return_all` or `seed`. `rng` is 0 by default. SciPy's other options draw an
        `OptimizeWarning`. Any other name is refused, as is `integrality` if it marks a variable.

    Returns
    -------
    scipy.optimize.OptimizeResult
        The fields of `zolk.Result`, with its gradient also as `jac`, and with the option
        ``covariance=True`` its covariance also as `hess_inv`. With constraints, `maxcv` is the
        largest violation, and `multipliers` have SLSQP's signs. `status` is 0 for any success, and
        otherwise the value of the `zolk.Status`, which itself is in `zolk_status`. If `fun` is not
        finite at `x0`, the result is a failure whose `fun` is inf.
    """
    optimize = require("scipy.optimize", "zolk.scipy_method", "scipy")
    for name, given in {"jac": jac, "hess": hess, "hessp": hessp}.items():
        if given is not None and given is not False:
            warnings.warn(f"zolk does not use {name}", RuntimeWarning, stacklevel=3)
    visited: list[Any] | None = [np.array(x0)] if options.pop("return_all", False) else None
    keywords = _translate(options, optimize)
    bounds, constraints = callers.with_dropped(x0, bounds, constraints)
    bounds = dialect.read_scipy_bounds(bounds, x0)
    entries = sort_constraints(constraints, x0, bounds, keywords.get("prox"))
    convert = functools.partial(_convert, optimize=optimize, entries=entries)
    callback = _watching(dialect.adapt_callback(callback, convert), disp, visited)
    solve = functools.partial(minimize, fun, x0, args, bounds=bounds, callback=callback, **keywords)
    try:
        result = _recheck(_constrained(solve, entries, keywords.get("prox")), entries)
    except BadStart as error:
        result = _failed_start(error)
    except BadValue as error:
        raise dialect.not_scalar(error) from None
    result = dialect.reword(result, bounds)
    if disp:
        print(result)
    return convert(result, **{} if visited is None else {"allvecs": visited})


vars(scipy_method)["lower"] = callers.custom_name


def _constrained(solve: Callable[..., Result], entries: list[Any], prox: Any) -> Result:
    """Linear ones alone join psi, where many equalities save probes."""
    if not entries or not all(isinstance(entry, Rows) for entry in entries):
        return solve(constraints=entries)
    try:
        return solve(prox=_Sum(*entries) if prox is None else _Sum(prox, *entries))
    except EmptySet as error:
        if hasattr(error, "zolk_result"):  # It came from a run inside `fun`.
            raise
        result = solve(constraints=entries, method="quasi-newton")
        return dataclasses.replace(result, message=f"{result.message} ({error})")


def _translate(options: dict[str, Any], optimize: Any) -> dict[str, Any]:
    if np.any(options.pop("integrality", None)):
        raise ValueError(
            "integrality: zolk has only real variables, so it cannot keep any of them whole. "
            "scipy.optimize.differential_evolution can"
        )
    keywords: dict[str, Any] = {}
    for option, value in options.items():
        name = _ALIASES.get(option, option)
        if option in _COUNTS and isinstance(value, float) and math.isfinite(value):
            value = math.ceil(value)
        if name not in _KEYWORDS and name not in dialect.METHOD_OPTIONS:
            raise ValueError(
                f"options has {option!r}, which is neither a keyword of zolk.minimize nor an "
                f"option of SciPy's methods{_suggestion(option, [*_KEYWORDS, *_ALIASES])}"
            )
        if name not in _KEYWORDS:
            text = f"Unknown solver options: {option}"
            warnings.warn(text, optimize.OptimizeWarning, stacklevel=4)
        elif value is not None:
            if name in keywords and keywords[name] != value:
                raise ValueError(f"options give {name} twice, the second time as {option}")
            keywords[name] = value
    return {"rng": 0} | keywords  # SciPy's local methods give the same result each time.


def _suggestion(option: str, names: list[str]) -> str:
    close = difflib.get_close_matches(option, names, 1)
    return f"; did you mean {close[0]!r}?" if close else "; leave it out"


def _failed_start(error: Any) -> Result:
    """A global search picks its own starts, and must be able to go on to the next."""
    result: Result = error.zolk_result
    if result.nfev != 1 or math.isfinite(result.fun):  # It came from a run inside `fun`.
        raise error
    message = f"Stalled: {error}."
    return dataclasses.replace(result, fun=math.inf, status=Status.STALLED, message=message)


def _recheck(result: Result, entries: list[Any]) -> Result:
    for term in entries:
        if result.success and isinstance(term, Rows) and not term.holds_form_at(result.x):
            message = (
                f"Stalled: {term.name} seemed linear, but is not so at x, which may be neither "
                "feasible nor optimal. zolk.minimize takes it as the nonlinear one that it is."
            )
            return dataclasses.replace(
                result, success=False, status=Status.STALLED, message=message
            )
    return result


def _watching(callback: Any, disp: bool, visited: list[Any] | None) -> Any:
    if not (callable(callback) or (callback is None and (disp or visited))):
        return callback  # `minimize` names a mistake.

    def watch(result: Result) -> None:
        if disp:
            print(summary(result))
        if result.nit == 0:  # SciPy reports after each iteration, and so not at x0.
            return
        if visited is not None:
            visited.append(result.x.copy())
        if callback is not None:
            callback(result)

    return watch


def _convert(result: Result, optimize: Any, entries: list[Any], **more: Any) -> Any:
    fields = {name: value for name, value in vars(result).items() if value is not None}
    fields |= {"status": 0 if result.success else result.status.value, "zolk_status": result.status}
    if entries:
        linear = [entry.violation(result.x) for entry in entries if isinstance(entry, Rows)]
        fields["maxcv"] = fields["violation"] = max([result.violation, *linear])
    if result.multipliers is not None:
        pairs = zip(result.multipliers, entries, strict=True)
        fields["multipliers"] = [dialect.with_slsqp_sign(m, *limits(entry)) for m, entry in pairs]
    if result.gradient is not None:
        fields["jac"] = result.gradient
    if result.covariance is not None:
        fields["hess_inv"] = result.covariance
    return optimize.OptimizeResult(fields, nfev_epochs=result.nfev_epochs, **more)
