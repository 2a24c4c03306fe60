"""A fit and its numpy twin take the same first steps, and end at the same optimum.

As in test_quasi_newton.py, an iterate may be off by a hundredth of its step.
"""

import numpy as np
import pytest
from support import Curves

import zolk
from zolk import prox

STEPS, TOLERANCE = 4, 1e-2
RAMP = np.linspace(0, 1, 5)
TERMS = {
    "none": None,
    "box": prox.Box(-0.3, RAMP + 0.4),
    "fixed-variable": prox.Box(-RAMP, RAMP),
    "elastic": prox.L1(RAMP) + prox.SquaredL2(0.2),
    "simplex": prox.Simplex(2),
}


def check(r, x0, **options):
    paths = [], []
    ours = zolk.least_squares(r, x0, callback=lambda now: paths[0].append(now.x), **options)
    theirs = zolk.reference.least_squares(
        r, x0, callback=lambda now: paths[1].append(now.x), **options
    )
    path, expected = (np.array(path[: min(STEPS + 1, *map(len, paths))]) for path in paths)
    lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
    errors = np.linalg.norm(path[1:] - expected[1:], axis=1)
    assert len(path) > 2
    assert (errors <= TOLERANCE * lengths + 1e-6).all(), errors / lengths
    assert ours.success
    assert theirs.success
    assert theirs.fun == pytest.approx(ours.fun, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("term", TERMS)
def test_first_steps_and_the_optimum(term, seed):
    r = Curves(5, 30, seed)
    check(r, r.x0, prox=TERMS[term])


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_a_loss(loss):
    r = Curves(5, 60)
    r.y[::9] += 5
    check(r, r.x0, loss=loss, f_scale=0.5)


def test_a_curved_valley():
    check(lambda x: np.r_[10 * (x[1:] - x[:-1] ** 2), 1 - x[:-1]], [-1.2, 1.0, 0.5])
