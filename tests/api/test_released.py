"""A program that was written for a released version keeps working."""

import json

import numpy as np
import pytest
from data.make_interface import interface
from scipy import optimize
from support import ROOT, Quadratic, finish

import zolk
from zolk import prox

F = Quadratic(4)
LIMITS = {"target": -1.0, "max_evals": 1e5, "max_iter": 10**5, "max_time": 600}
PROBLEM = {"bounds": (-9, 9), "prox": prox.L1(weight=0.0), "tol": 1e-6, "rng": 0, "trace": True}


def test_every_name_and_keyword_is_kept():
    released = json.loads((ROOT / "tests" / "data" / "interface.json").read_text())
    now = interface()
    assert released.keys() - now.keys() == set()
    for name, old in released.items():
        if not isinstance(old, list):
            assert now[name] == old, name
            continue
        positional = [p for p in old if p[1].startswith("POSITIONAL")]
        assert now[name][: len(positional)] == positional, name
        assert [p for p in old if p not in now[name]] == [], name
        assert [p for p in now[name] if p not in old and p[2] is None] == [], name


def test_the_default_has_one_name():
    assert not hasattr(zolk, "KatyushaQN")
    with pytest.raises(ValueError, match=r"method must be one of .*quasi-newton"):
        zolk.minimize(F, F.x0, method="katyusha-qn")


def is_solved(result):
    return result.success and np.allclose(result.x, F.center, atol=1e-4)


def test_every_keyword_of_minimize(tmp_path):
    seen = []
    result = zolk.minimize(
        fun=lambda points, shift: [F(x) + shift for x in points],
        x0=F.x0,
        args=(1.0,),
        method="quasi-newton",
        noise=0.0,
        callback=seen.append,
        progress=True,
        batched=True,
        workers=1,
        checkpoint=tmp_path / "run",
        **PROBLEM | LIMITS,
    )
    assert is_solved(result)
    assert result.nfev == result.nfev_jumps + result.nfev_epochs == result.trace.nfev[-1]
    assert result.nit == len(seen) - 1
    assert result.optimality <= 1e-6
    axes = zolk.plot.convergence(runs=result, optimum=1, band=(0, 1), center="mean", ax=None)
    assert len(axes.lines) == 1


def test_every_keyword_of_the_other_entry_points(tmp_path):
    options = PROBLEM | LIMITS | {"x0": F.x0, "callback": lambda now: None}
    solver = zolk.Solver(method="katyusha", noise=None, **options)
    solver.tell(values=[F(x) for x in solver.ask()])
    solver.save(path=tmp_path / "run")
    assert is_solved(
        finish(zolk.Solver.load(path=tmp_path / "run", prox=None, callback=None, **LIMITS), F)
    )
    assert is_solved(
        zolk.reference.minimize(fun=F, args=(), method=zolk.Katyusha(10, 1), **options)
    )
    names = {"maxiter": 999, "maxfev": 9999, "seed": 0, "disp": False}
    assert is_solved(optimize.minimize(F, F.x0, method=zolk.scipy_method, options=names))


@pytest.mark.parametrize(
    "settings",
    [
        *("quasi-newton", "katyusha", "svrg", "projected-gradient"),
        zolk.QuasiNewton(memory=3),
        zolk.Katyusha(
            L=10, mu_f=1, batch_size=2, sampling="sphere", M=40, theta=0.3, p=0.5, beta=1e-8
        ),
        zolk.SVRG(L=10, batch_size=2, sampling="coordinate", step=0.02, epoch_length=5, beta=1e-8),
        zolk.ProjectedGradient(L=10, batch_size="full", sampling="coordinate", step=0.1, beta=1e-8),
    ],
    ids=str,
)
def test_every_method_and_setting(settings):
    assert zolk.minimize(F, F.x0, method=settings, rng=0).fun < 1e-6 * F(F.x0)


@pytest.mark.parametrize(
    ("term", "nearest"),
    [
        (prox.L1(weight=1), [2, 3]),
        (prox.SquaredL2(weight=1), [1.5, 2]),
        (prox.Box(lower=0, upper=3.5), [3, 3.5]),
        (prox.L2Norm(weight=1), [2.4, 3.2]),
        (prox.GroupL2(weight=1, groups=[0, 1]), [2, 3]),
        (prox.TotalVariation(weight=1), [3.5, 3.5]),
        (prox.L2Ball(radius=1, center=0), [0.6, 0.8]),
        (prox.L1Ball(radius=3), [1, 2]),
        (prox.Simplex(total=3), [1, 2]),
        (prox.Halfspace(a=[1, 0], b=1), [1, 4]),
        (prox.Affine(A=[[0, 1]], b=[2]), [3, 2]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_term(term, nearest):
    assert isinstance(term, prox.Term)
    np.testing.assert_allclose(term.prox(x=[3.0, 4.0], step=1.0), nearest)
