"""Poor starts, from which a bold first step throws a fit into another basin, and large fits."""

import signal
import time

import numpy as np
import pytest
from scipy import optimize
from support import once

import zolk
from zolk import Status


def lorentzians(t, *p):
    heights, centres, widths = np.reshape(p, (3, -1))
    return (heights / (1 + ((t[:, None] - centres) / widths) ** 2)).sum(axis=1)


def impedance(frequencies, *p):
    s = 2j * np.pi * frequencies
    z = p[0] + 1 / (p[1] * s ** p[2] + 1 / (p[3] + 1 / (p[4] * s ** p[5] + 1 / p[6])))
    return np.r_[z.real, z.imag]


def is_right(model, t, y, truth, start, bounds):
    least = optimize.least_squares(lambda p: model(t, *p) - y, truth, x_scale="jac").cost
    try:
        popt = zolk.curve_fit(model, t, y, start, bounds=bounds, max_evals=2000)[0]
    except RuntimeError:
        return False
    return ((model(t, *popt) - y) ** 2).sum() / 2 < 1.02 * least


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (0, 1700)])
def test_no_peak_of_a_spectrum_is_thrown_away(bounds):
    t = np.linspace(1000, 1700, 1400)
    for seed in range(100, 112):
        rng = np.random.default_rng(seed)
        centres = np.linspace(1050, 1650, 8) + rng.uniform(-25, 25, 8)
        widths = rng.uniform(4, 12, 8)
        truth = np.r_[rng.uniform(0.2, 1, 8), centres, widths]
        y = lorentzians(t, *truth) + 0.02 * rng.normal(size=t.size)
        start = np.r_[np.full(8, 0.5), centres + widths * rng.choice([-1, 1], 8), np.full(8, 8)]
        assert is_right(lorentzians, t, y, truth, start, bounds), seed


@pytest.mark.filterwarnings("ignore")
def test_no_element_of_a_circuit_is_thrown_on_its_bound():
    frequencies = np.geomspace(1e-2, 1e5, 60)
    truth = [38, 2.8e-4, 0.87, 144, 0.02, 0.8, 400]
    start = [1e3, 1e-5, 0.8, 10, 1e-5, 0.8, 10]
    bounds = (0, [np.inf, np.inf, 1, np.inf, np.inf, 1, np.inf])
    noises = np.random.default_rng(0).normal(1, 0.005, (30, 120))
    data = impedance(frequencies, *truth) * noises
    assert sum(is_right(impedance, frequencies, y, truth, start, bounds) for y in data) >= 27


def chain(d):
    centre = np.random.default_rng(0).normal(size=d)
    return lambda x: np.r_[x - centre + 0.1 * np.sin(np.roll(x, 1)), 0.1 * x]


@pytest.mark.parametrize("options", [{}, {"loss": "soft_l1"}, {"bounds": (-1, 1)}])
def test_many_variables_agree_with_scipy(options):
    result = zolk.least_squares(chain(210), np.zeros(210), **options)
    assert result.success
    expected = optimize.least_squares(chain(210), np.zeros(210), ftol=1e-13, **options)
    assert result.fun == pytest.approx(expected.cost, rel=1e-8)


def test_long_algebra_hears_the_clock():
    result = zolk.least_squares(chain(2500), np.zeros(2500), max_time=0.3)
    assert result.status is Status.MAX_TIME
    assert result.nit <= 2


def test_long_algebra_hears_ctrl_c():
    residuals, calls = chain(4000), []
    once(lambda: len(calls) > 4000, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt) as raised:
        zolk.least_squares(
            lambda x: calls.append(time.thread_time()) or residuals(x), np.zeros(4000)
        )
    assert time.thread_time() - calls[-1] < 1
    assert raised.value.zolk_result.nit == 0
