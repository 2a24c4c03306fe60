"""SciPy's `curve_fit`, on the method of `least_squares`."""

from __future__ import annotations

import functools
import inspect
import math
import sys
import types
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._api.dialect import adapt_callback
from zolk._api.solve import solve
from zolk._input import checks
from zolk._input.labels import axes_of, require_one_order
from zolk._input.signature import signature_of
from zolk._kernels.part import finite_copy
from zolk._oracle.objective import Objective
from zolk._oracle.reader import ResidualReader
from zolk._problem.bounds import Sides, has_sides, read_side
from zolk._problem.curve import Deviations, read_curve
from zolk._problem.misfit import read_misfit
from zolk._problem.options import Options
from zolk._problem.problem import read_problem
from zolk.prox import Box

if TYPE_CHECKING:
    from collections.abc import Callable

    from numpy.typing import ArrayLike

    from zolk._input.checks import Array
    from zolk._problem.curve import Curve
    from zolk.result import Result

_NO_BOUNDS = (-math.inf, math.inf)
_METHODS = (None, "lm", "trf", "dogbox")
_UNUSED = frozenset(
    """method jac ftol xtol gtol x_scale diff_step epsfcn factor diag col_deriv jac_sparsity
    tr_solver tr_options""".split()  # noqa: SIM905
)
_PASSED = frozenset(
    """loss f_scale prox constraints tol target max_evals max_iter max_time noise max_step scale
    rng trace progress workers checkpoint""".split()  # noqa: SIM905
)
_NOT_PASSED = {
    "args": "the model takes only xdata and its parameters; bind the rest with functools.partial",
    "covariance": "it always measures one; absolute_sigma says which",
    "batched": "the model takes one set of parameters",
}


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: Any = _NO_BOUNDS,
    method: str | None = None,
    jac: Any = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    **options: Any,
) -> Any:
    """Fit ``f(xdata, *p)`` to `ydata`, with the call and the result of SciPy's `curve_fit`.

    Parameters
    ----------
    f : callable
        The model. ``f(xdata, *p)`` predicts `ydata`.
    xdata : array_like or object
        An array whose last axis runs over the data points, or any object that `f` takes. The
        numbers of an array or a DataFrame become float64, and each call gets its own copy.
    ydata : array_like
        The data. Masked entries are left out. One number stands for all points.
    p0 : array_like, optional
        The first guess. By default each parameter in the signature of `f` starts at 1, or
        within its bounds as in SciPy.
    sigma : float or array_like, optional
        The errors of `ydata`: their standard deviations, or their covariance matrix.
    absolute_sigma : bool, default False
        Whether `sigma` gives the errors' true size. Otherwise only their ratios count, and the
        scatter of the residuals gives the size.
    check_finite : bool, optional
        Whether to refuse data that is not finite. By default it is refused unless `nan_policy`
        is given.
    bounds : pair or scipy.optimize.Bounds, optional
        ``(lower, upper)``, each one number or one for each parameter.
    method, jac : optional
        SciPy's choice of a method and of derivatives. They draw a warning, and are not used.
    full_output : bool, default False
        Whether to return SciPy's ``infodict, mesg, ier`` too. `infodict` holds ``nfev``, the
        residuals as ``fvec``, and the whole `Result` as ``result``.
    nan_policy : {None, "raise", "omit"}, optional
        With ``"omit"``, the points at which `xdata` or `ydata` is NaN are left out.
    **options
        Keywords of `least_squares`, such as `loss`, `prox` and `workers`. `maxfev`, `max_nfev`,
        `callback`, `kwargs` and `verbose` are as in SciPy. Its settings for a particular method
        draw a warning, and are not used.

    Returns
    -------
    popt : ndarray
        The best parameters.
    pcov : ndarray
        Their covariance. If a standard error is NaN or inf, a warning says why.

    Raises
    ------
    ValueError, TypeError
        For a bad argument.
    RuntimeError
        If the fit ends without a success. The `Result` is its ``zolk_result``.

    Examples
    --------
    >>> import numpy as np, zolk
    >>> def decay(t, height, rate):
    ...     return height * np.exp(-rate * t)
    >>> popt, pcov = zolk.curve_fit(decay, range(5), [3.0, 1.9, 1.1, 0.7, 0.4])
    >>> popt.round(2), np.sqrt(np.diag(pcov)).round(2)
    (array([3.02, 0.49]), array([0.04, 0.01]))
    """
    if not callable(f):
        raise TypeError(f"the model f must be callable, got {f!r}")
    curve = read_curve(xdata, ydata, sigma, nan_policy, check_finite)
    box = None if bounds is _NO_BOUNDS else _read_bounds(bounds, p0)
    start = _first_guess(f, box or Box()) if p0 is None else checks.array(p0, "p0").ravel()
    if keywords := options.pop("kwargs", None):
        f = functools.partial(f, **keywords)
    is_verbose = options.pop("verbose", 0)
    if options or method is not None or jac is not None:
        options = _translate(options, method, jac, start.size, _is_bounded(box))
    if box is not None:
        options["bounds"] = _pairs(box, start.size)
    options["covariance"] = "absolute" if checks.flag(absolute_sigma, "absolute_sigma") else True
    # A prox may have labels too.
    result = _fit(f, curve, start if p0 is None or len(axes_of(p0)) != 1 else p0, options)
    if is_verbose:
        print(result.message)
    _require_answer(result)
    if not checks.flag(full_output, "full_output"):
        return result.x, result.covariance
    details = {"nfev": result.nfev, "fvec": result.residuals, "result": result}
    return result.x, result.covariance, details, result.message, 1


def _fit(model: Callable[..., Any], curve: Curve, p0: Any, keywords: dict[str, Any]) -> Result:
    loss, f_scale = keywords.pop("loss", "linear"), keywords.pop("f_scale", 1.0)
    misfit = read_misfit(curve.ydata.size, loss, f_scale, hurried=True)
    options = Options(misfit=misfit, **{"tol": 1e-6} | keywords)
    problem = read_problem(p0, options)
    reader = ResidualReader(None)
    if curve.ydata.ndim and not problem.is_sequential:
        reader.expect((curve.ydata.size,), ())
    objective = Objective(Deviations(model), curve, problem.x0.shape, False, reader=reader)
    try:
        return solve(problem, objective, options)
    except TypeError as error:
        if np.asarray(getattr(curve.xdata, "flat", [0])[:1]).dtype.kind not in "MmO":
            raise
        raise ValueError(
            "xdata holds dates or objects that the model cannot compute with; pass numbers, such "
            "as (dates - dates[0]) / numpy.timedelta64(1, 'D')"
        ) from error


def _require_answer(result: Result) -> None:
    if not result.success:
        error = RuntimeError(f"Optimal parameters not found: {result.message}")
        error.zolk_result = result  # type: ignore[attr-defined]
        raise error
    if finite_copy(result.standard_errors) is None:
        # Whoever filters SciPy's class has imported it.
        category = getattr(sys.modules.get("scipy.optimize"), "OptimizeWarning", UserWarning)
        checks.warn(
            f"Covariance of the parameters could not be estimated. {result.message}", category
        )


def _is_bounded(box: Box | None) -> bool:
    return box is not None and bool(np.isfinite(box.lower).any() or np.isfinite(box.upper).any())


def _pairs(box: Box, count: int) -> Any:
    lower, upper = (_fit_side(side, count) for side in (box.lower, box.upper))
    # Two pairs that fix both parameters would be refused, since they read in two ways.
    return Sides(lower, upper) if lower == upper else list(zip(lower, upper, strict=True))


def _read_bounds(bounds: Any, p0: Any) -> Box:
    if has_sides(bounds):
        bounds = bounds.lb, bounds.ub
    try:
        lower, upper = (None, None) if bounds is None else bounds
        require_one_order({"p0": axes_of(p0), "lower": axes_of(lower), "upper": axes_of(upper)})
        return Box(read_side(lower, -math.inf, "bounds"), read_side(upper, math.inf, "bounds"))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"bounds must be (lower, upper), each one number or one for each parameter: {error}"
        ) from None


def _fit_side(side: Array, count: int) -> list[float]:
    if side.size not in (1, count):
        raise ValueError(f"bounds has {side.size} entries on one side, for {count} parameters")
    entries: list[float] = side.ravel().tolist()
    return entries * (count // side.size)


def _first_guess(model: Callable[..., Any], box: Box) -> Array:
    """The middle of two bounds, 1 inside a single one, or else 1."""
    kinds = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
    signature = signature_of(model)
    count = sum(p.kind in kinds for p in signature.parameters.values()) - 1 if signature else 0
    if count < 1:
        raise ValueError("p0 is needed, because the signature of f does not name parameters")
    lower, upper = np.array(_fit_side(box.lower, count)), np.array(_fit_side(box.upper, count))
    below = np.isfinite(lower)
    above = np.isfinite(upper)
    start = np.where(below, lower + 1, np.where(above, upper - 1, 1.0))
    both = below & above
    start[both] = 0.5 * lower[both] + 0.5 * upper[both]
    return start


def _translate(
    options: dict[str, Any], method: Any, jac: Any, count: int, is_bounded: bool
) -> dict[str, Any]:
    """Return zolk's keywords for SciPy's, in a fit of so many parameters."""
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, got {method!r}")
    keywords = {}
    for name, value in (options | {"method": method, "jac": jac}).items():
        if name in _NOT_PASSED:
            raise ValueError(f"curve_fit takes no {name}, since {_NOT_PASSED[name]}")
        if name in _PASSED:
            keywords[name] = value
        elif name in ("maxfev", "max_nfev"):
            # Only lm counts the evaluations of its differences.
            is_lm = name == "maxfev" and method in (None, "lm") and not is_bounded
            keywords["max_evals"] = value * (1 if is_lm else count + 1) if value else None
        elif name == "callback":
            keywords[name] = adapt_callback(value, _intermediate)
        elif name not in _UNUSED:
            raise TypeError(f"curve_fit() got an unexpected keyword argument {name!r}")
        elif value is not None:
            checks.warn(f"zolk's curve_fit does not use {name}")
    return keywords


def _intermediate(now: Result) -> Any:
    """Return the fields that SciPy's `least_squares` gives a callback."""
    return types.SimpleNamespace(
        x=now.x, fun=now.residuals, cost=now.fun, nit=now.nit, nfev=now.nfev, result=now
    )
