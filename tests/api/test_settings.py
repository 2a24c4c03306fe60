"""`Result.settings` has the constants that a run worked out, and repeats that run."""

import dataclasses
import pickle

import numpy as np
import pytest
from support import Quadratic, Regression, fingerprint, finish

import zolk
from zolk import prox

F = Quadratic(9)


def test_the_constants_are_those_of_corollary_1():
    d, b, L, mu = 9, 2, 10, 0.03
    method = zolk.Katyusha(L, mu_f=0.01, batch_size=b)
    found = zolk.minimize(F, np.full(d, 4.0), method=method, prox=prox.SquaredL2(0.02)).settings
    M = 4 * d * (d - b) * L / (3 * (d - 1) * b) + L / 3
    assert (found.M, found.theta, found.p) == pytest.approx((M, np.sqrt(d * mu / M), 1 / d))
    assert found.beta == 2**-26 * max(4, np.sqrt(F(np.full(d, 4.0)) / L))
    assert dataclasses.replace(found, M=None, theta=None, p=None, beta=None) == method


@pytest.mark.parametrize(
    ("method", "filled"),
    [
        (zolk.QuasiNewton(), "memory"),
        (zolk.CMAES(), "population"),
        (zolk.Katyusha(), "batch_size"),
        (zolk.Katyusha(L=7), "batch_size"),
        (zolk.SVRG(), ""),
        (zolk.Katyusha(33, 0.1), "M theta p beta"),
        (zolk.Katyusha(33, 0.1, "full"), "M theta p beta"),
        (zolk.Katyusha(33, 0.1, 5, "sphere"), "M theta p beta"),
        (zolk.Katyusha(33, 0.1, 2, reference="rolling"), "M theta p beta"),
        (zolk.Katyusha(M=400, theta=0.1), "p beta"),
        (zolk.SVRG(49, 2), "step epoch_length beta"),
        (zolk.ProjectedGradient(49, 3), "step beta"),
    ],
    ids=str,
)
@pytest.mark.parametrize("n_samples", [None, 700])
def test_they_repeat_the_run(method, filled, n_samples):
    f = Regression(9, 700)
    options = {"bounds": [(0, 0)] + [(-1, 1)] * 8, "n_samples": n_samples, "max_evals": 900}
    first = zolk.minimize(f, f.x0, method=method, rng=5, **options)
    settings = dataclasses.replace(pickle.loads(pickle.dumps(first)).settings)  # It checks them.
    changed = {name for name, value in vars(settings).items() if value != getattr(method, name)}
    assert changed == set(filled.split())
    again = zolk.minimize(f, f.x0, method=settings, rng=5, **options)
    assert (fingerprint(again), again.settings) == (fingerprint(first), settings)


def test_every_way_in_has_them(tmp_path):
    options = {"method": zolk.Katyusha(10, 1), "rng": 0}
    settings = zolk.minimize(F, F.x0, **options).settings
    solver = zolk.Solver(F.x0, **options)
    assert solver.result.settings == dataclasses.replace(settings, beta=None)
    finish(solver, F)
    solver.save(tmp_path / "run")
    assert zolk.Solver.load(tmp_path / "run").result.settings == settings
    assert zolk.minimize_many(F, [F.x0], **options)[0].settings.M == settings.M
    assert zolk.least_squares(lambda x: x - 1, F.x0).settings.memory > 0
    ball = zolk.Constraint(lambda x: x @ x, upper=1)
    assert zolk.minimize(F, F.x0, constraints=ball).settings == zolk.QuasiNewton()


@pytest.mark.parametrize("constant", ["L", "M"])
def test_the_message_says_if_a_constant_could_not_be_used(constant):
    method = zolk.Katyusha(**{constant: 200})
    words = f"The given {constant} was not used: mu is 0"
    assert words in zolk.minimize(F, F.x0, method=method).message
    assert words in zolk.minimize_many(F, [F.x0], method=method)[0].message
    assert "not used" not in zolk.minimize(F, F.x0, method=method, prox=prox.SquaredL2()).message
    assert "not used" not in zolk.minimize(F, F.x0, method="katyusha").message
