"""The one record in which every way in passes the caller's options on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from zolk._problem.misfit import Misfit


class Options(NamedTuple):
    """The keywords of `minimize`, as the caller gave them. Whoever uses one checks it."""

    # The problem, for `read_problem`
    tol: Any = None
    method: Any = None
    bounds: Any = None
    prox: Any = None
    constraints: Any = None
    noise: Any = None
    max_step: Any = None
    scale: Any = None
    n_samples: Any = None
    seeded: Any = False
    misfit: Misfit | None = None  # the checked n_residuals, loss and f_scale of a fit
    covariance: Any = False

    # The limits, for `Limits`
    target: Any = None
    max_evals: Any = None
    max_iter: Any = None
    max_time: Any = None

    # The run, for `solve`
    rng: Any = None
    callback: Any = None
    trace: Any = False
    progress: Any = False
    workers: Any = None
    checkpoint: Any = None
