"""The subspace method against its twin in numpy."""

import numpy as np
import pytest
from support import Quadratic

import zolk
from zolk import prox, reference

D = 150  # It ends within a word of signs.
F = Quadratic(D, 30)
RNG = np.random.default_rng(0)
UNITS = 10 ** RNG.uniform(-3, 3, D)
FIXED = np.arange(D) % 7 == 0
CASES = {
    "plain": (F, {}),
    "box": (F, {"bounds": (-0.3, 0.5)}),
    "elastic net": (F, {"prox": prox.L1(3) + prox.SquaredL2(1)}),
    "held at first": (F, {"prox": prox.L1(12)}),
    "fixed variables": (F, {"prox": prox.Box(-1.0 * ~FIXED, 2.0 * ~FIXED)}),
    "random start": (F, {"x0": RNG.normal(size=D)}),
    "mixed units": (lambda x: F(x / UNITS), {"x0": UNITS}),
    "small units": (lambda x: F(1e7 * x), {}),
    "bfloat16": (lambda x: float(np.float32(F(x)).view(np.uint32) >> 16), {}),
    "simplex": (F, {"x0": np.full(D, 0.5), "prox": prox.Simplex(D / 2)}),
    "ball": (F, {"prox": prox.L2Ball(2)}),
    "three directions": (F, {"method": zolk.Subspace(3)}),
}


def calls_of(minimize, f, seeded, options):
    points, seeds = [], []

    def recorded(x, *seed):
        points.append(x.copy())
        seeds.extend(seed)
        return f(x) * (np.random.default_rng(*seed).uniform(0.5, 1.5) if seed else 1)

    given = {"x0": F.x0, "method": "subspace", "rng": 1, "max_evals": 130} | options
    result = minimize(recorded, seeded=seeded, **given)
    return np.array(points), seeds, result


@pytest.mark.parametrize("seeded", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_the_twin_asks_for_the_same_first_points(name, seeded):
    f, options = CASES[name]
    if name == "three directions":  # Later it looks for a new interval, which the twin leaves out.
        options = options | {"max_evals": 70}
    points, seeds, result = calls_of(zolk.minimize, f, seeded, options)
    twins, twin_seeds, twin = calls_of(reference.minimize, f, seeded, options)
    assert seeds == twin_seeds
    assert np.abs((points - twins) / (np.abs(points).max(axis=0) + 1e-300)).max() < 1e-7
    assert result.nit == twin.nit >= 3


def test_the_twin_finds_the_minimum():
    f = Quadratic(6)
    result = reference.minimize(f, f.x0, method="subspace", rng=0)
    assert result.success
    np.testing.assert_allclose(result.x, f.center, atol=1e-5)
