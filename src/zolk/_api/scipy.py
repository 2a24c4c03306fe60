"""zolk as a custom method of `scipy.optimize.minimize`."""

from __future__ import annotations

import dataclasses
import functools
import inspect
import math
import operator
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._api import callers, dialect
from zolk._api.constraints import Rows, sort_constraints
from zolk._api.minimize import minimize
from zolk._extras import require
from zolk._oracle.values import BadStart, BadValue
from zolk._problem.compile import EmptySet
from zolk._run.outcome import summary
from zolk.result import Result, Status

if TYPE_CHECKING:
    from collections.abc import Callable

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
        `return_all` or `seed`. `rng` is 0 by default. Others draw an `OptimizeWarning`, but
        `integrality` is refused if it marks any variable.

    Returns
    -------
    scipy.optimize.OptimizeResult
        The fields of `zolk.Result`, with its gradient also as `jac`, and with the option
        ``covariance=True`` its covariance also as `hess_inv`. With constraints, `maxcv` is the
        largest violation. `status` is 0 for any success, and otherwise the value of the
        `zolk.Status`, which itself is in `zolk_status`. If `fun` is not finite at `x0`, the
        result is a failure whose `fun` is inf.
    """
    optimize = require("scipy.optimize", "zolk.scipy_method", "scipy")
    for name, given in {"jac": jac, "hess": hess, "hessp": hessp}.items():
        if given is not None and given is not False:
            warnings.warn(f"zolk does not use {name}", RuntimeWarning, stacklevel=3)
    visited: list[Any] | None = [np.array(x0)] if options.pop("return_all", False) else None
    keywords = _translate(options, optimize)
    bounds, constraints = callers.with_dropped(bounds, constraints)
    bounds = _broadcast(bounds)
    is_fixed = dialect.check_bounds(bounds, x0)
    entries = sort_constraints(constraints, x0, bounds, keywords.get("prox"))
    convert = functools.partial(_convert, optimize=optimize, entries=entries)
    callback = _watching(_adapt(callback, convert), disp, visited)
    solve = functools.partial(minimize, fun, x0, args, bounds=bounds, callback=callback, **keywords)
    try:
        result = _recheck(_keeping(solve, entries, keywords.get("prox"), optimize), entries)
    except BadStart as error:
        result = _failed_start(error)
    except BadValue as error:
        raise dialect.not_scalar(error) from None
    result = dialect.reword(result, is_fixed)
    if disp:
        print(result)
    return convert(result, **{} if visited is None else {"allvecs": visited})


vars(scipy_method)["lower"] = callers.custom_name


def _keeping(solve: Callable[..., Result], entries: list[Any], prox: Any, optimize: Any) -> Result:
    """As with SciPy's methods, keep_feasible is ignored where it cannot be had."""
    try:
        return _constrained(solve, entries, prox)
    except ValueError as error:
        kept = [entry for entry in entries if isinstance(entry, Rows) and entry.keep_feasible]
        if hasattr(error, "zolk_result") or not kept or "keep_feasible" not in str(error):
            raise
        warnings.warn(
            f"zolk ignores keep_feasible: {error}", optimize.OptimizeWarning, stacklevel=4
        )
    for entry in kept:
        entry.keep_feasible = False
    return _constrained(solve, entries, prox)


def _constrained(solve: Callable[..., Result], entries: list[Any], prox: Any) -> Result:
    """Linear ones alone join psi, where many equalities save probes."""
    if not entries or not all(isinstance(entry, Rows) for entry in entries):
        return solve(constraints=entries)
    try:
        return solve(prox=functools.reduce(operator.add, [prox] * (prox is not None) + entries))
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
    known = inspect.signature(minimize).parameters
    keywords: dict[str, Any] = {}
    for option, value in options.items():
        name = _ALIASES.get(option, option)
        if option in _COUNTS and isinstance(value, float) and math.isfinite(value):
            value = math.ceil(value)
        if name not in known:
            text = f"Unknown solver options: {option}"
            warnings.warn(text, optimize.OptimizeWarning, stacklevel=4)
        elif value is not None:
            if name in keywords and keywords[name] != value:
                raise ValueError(f"options give {name} twice, the second time as {option}")
            keywords[name] = value
    return {"rng": 0} | keywords  # SciPy's local methods give the same result each time.


def _broadcast(bounds: Any) -> Any:
    """SciPy takes a list of one pair to hold for every variable."""
    if hasattr(bounds, "__next__"):
        bounds = list(bounds)
    is_one = (
        isinstance(bounds, (list, tuple, np.ndarray)) and np.iterable(bounds) and len(bounds) == 1
    )
    return bounds[0] if is_one and np.iterable(bounds[0]) else bounds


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


def _adapt(callback: Any, convert: Callable[[Result], Any]) -> Any:
    if not callable(callback):
        return callback
    try:
        wants_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):  # Some builtins have no signature.
        wants_result = False
    if wants_result:
        return lambda result: callback(intermediate_result=convert(result))
    return lambda result: callback(result.x)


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
    if result.gradient is not None:
        fields["jac"] = result.gradient
    if result.covariance is not None:
        fields["hess_inv"] = result.covariance
    return optimize.OptimizeResult(fields, nfev_epochs=result.nfev_epochs, **more)
