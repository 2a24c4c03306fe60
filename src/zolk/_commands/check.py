"""``python -m zolk check``: `compare` on problems that reach every branch of the kernels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from zolk import prox
from zolk._kernels.part import LOADED
from zolk._oracle.function import PROTOTYPE
from zolk.methods import SVRG, Katyusha, ProjectedGradient
from zolk.reference import compare

if TYPE_CHECKING:
    from collections.abc import Iterator

    from zolk._input.checks import Array

_ITERATIONS = 2000
_TERMS = 30
_MANY = 600  # variables. The update then runs in blocks, in turn forward and backward.


class _Logistic:
    """The paper's problem: logistic regression on 30 random samples, in each kind of objective."""

    def __init__(self, d: int) -> None:
        self.A = np.random.default_rng(0).normal(size=(_TERMS, d))
        self.L = float(np.linalg.norm(self.A, 2)) ** 2 / (4 * _TERMS)
        self.L_of_terms = float((self.A**2).sum(axis=1).max()) / 4
        self.in_c = PROTOTYPE(lambda n, x, _: self(np.ctypeslib.as_array(x, (n,))))

    def __call__(self, x: Array, index: Any = slice(None)) -> Any:
        return np.logaddexp(0, x @ self.A[index].T).mean(axis=-1)


def _uneven(d: int) -> prox.Term:
    """Each variable has weights and bounds of its own. One is fixed, and six have little room."""
    ramp = np.linspace(0.5, 1.5, d)
    lower = -0.1 * ramp
    upper = 0.2 * ramp[::-1]
    lower[:7] = np.linspace(-0.03, 0.03, 7)
    upper[:7] = lower[:7] + 1e-8
    upper[0] = lower[0]
    return prox.Box(lower, upper) + prox.L1(0.02 * ramp) + prox.SquaredL2(0.05 * ramp)


def _cases(d: int) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Yield a name, an objective and the options of each case."""
    f = _Logistic(d)
    L = f.L
    ridge = {"prox": prox.Box(-0.3, 0.3) + prox.SquaredL2(0.02)}
    uneven = {"prox": _uneven(d)}
    yield "Option I, C", f.in_c, ridge | {"method": Katyusha(L)}
    yield "Option I, C, L1 and mu_f", f.in_c, uneven | {"method": Katyusha(L, 0.01)}
    yield "Option II, C", f.in_c, ridge | {"method": Katyusha(L, sampling="sphere")}
    if d == _MANY:
        return
    batched = uneven | {"batched": True}
    terms = uneven | {"n_samples": 25}
    simplex = {"prox": prox.Simplex() + prox.SquaredL2(0.02)}
    yield "Option I, 6 coordinates", f, uneven | {"method": Katyusha(L, 0.01, 6)}
    yield "Option I, 20, batched", f, batched | {"method": Katyusha(L, 0, 20)}
    yield "Option II, 3, batched", f, batched | {"method": Katyusha(L, 0.01, 3, "sphere")}
    yield "full batch, batched", f, batched | {"method": Katyusha(L, 0.01, "full")}
    yield "simplex, M given", f, simplex | {"method": Katyusha(M=20, mu_f=0.01)}
    yield "rolling reference", f, uneven | {"method": Katyusha(L, p=0.02, reference="rolling")}
    yield "finite sum", f, terms | {"method": Katyusha(f.L_of_terms)}
    yield "ZO-SVRG", f, uneven | {"method": SVRG(L)}
    yield "projected gradient", f, ridge | {"method": ProjectedGradient(L, 2, "sphere")}


def check() -> bool:
    """Print a line for each case, and return whether all agree."""
    print(f"The compiled path against numpy, by replay. Instructions: {LOADED}\n")
    line = "{:28}{:>5}{:>13}{:>18}  {}"
    print(line.format("case", "d", "evaluations", "largest distance", "").rstrip())
    failures = 0
    for d in (40, _MANY):
        for name, fun, options in _cases(d):
            found = compare(fun, np.zeros(d), max_iter=_ITERATIONS, rng=0, **options)
            # A run that gives up early would agree on what little it did.
            passed = found.agree and (found.compiled.success or found.compiled.nit == _ITERATIONS)
            figures = f"{len(found.distances):,}", f"{found.distances.max():.0e}"
            print(line.format(name, d, *figures, "ok" if passed else f"FAILED\n{found}"))
            failures += not passed
    print(f"\n{failures} of the cases failed." if failures else "\nThe two paths agree.")
    return not failures
