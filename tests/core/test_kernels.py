"""The four kernels of _core.pyx, each against the paper's formula in numpy."""

import numpy as np
import pytest


@pytest.mark.parametrize(("size", "count"), [(1, 1), (7, 7), (50, 4)])
def test_sampling_is_a_shuffle_on_the_stream_of_numpy(harness, size, count):
    bits = np.random.SFC64(size)
    words = bits.state["state"]["state"].tolist()
    pool = np.arange(size)
    for k, u in enumerate(np.random.Generator(bits).random(count)):
        j = k + int(u * (size - k))
        pool[[k, j]] = pool[[j, k]]
    assert harness.sample(words, size, count) == pool[:count].tolist()


def test_every_ordered_pair_is_drawn_as_often(harness):
    seeds = np.random.default_rng(0).bit_generator.random_raw((12_000, 4)).tolist()
    pairs, counts = np.unique([harness.sample(s, 4, 2) for s in seeds], axis=0, return_counts=True)
    assert len(pairs) == 12
    assert (pairs[:, 0] != pairs[:, 1]).all()
    assert np.abs(counts - 1000).max() < 4 * np.sqrt(1000)


def uniform_numbers(*edges):
    """Multiples of 2**-53 in (0, 1): anywhere, of every size, and on both sides of the edges."""
    beside = np.add.outer(edges, np.arange(-3, 4) * 2.0**-53).ravel()
    u = np.r_[np.random.default_rng(0).random(20_000), np.geomspace(2**-53, 1, 2000), beside]
    u = np.round(u * 2**53) / 2**53
    return u[(u > 0) & (u < 1)]


def test_the_logarithm_is_right_to_a_few_roundings(harness):
    v = uniform_numbers(1, *2 ** -np.arange(0.5, 40, 0.5))
    np.testing.assert_allclose(np.vectorize(harness.log)(v), np.log(v), rtol=3 * 2**-52)
    assert harness.log(1) == 0


def test_the_cosine_and_sine_are_right_to_a_few_roundings(harness):
    u = np.r_[0, uniform_numbers(*np.arange(9) / 8)]
    angle = 2 * np.pi * (u - np.round(u))  # A small angle has less rounding of its own.
    found = np.vectorize(harness.cosine_and_sine)(u)
    np.testing.assert_allclose(found, [np.cos(angle), np.sin(angle)], rtol=0, atol=2**-51)


def test_differences_over_all_coordinates_average_to_the_gradient(harness):
    """Line 4 is unbiased, whatever the control variate G is."""
    slope, x, G = np.random.default_rng(1).normal(size=(3, 5))
    estimates = np.tile(G, (5, 1))
    for i in range(5):
        h = harness.probe(x[i], 1e-3, -np.inf, x[i] if i % 2 else np.inf) - x[i]
        assert (h < 0) == (i % 2 == 1)
        estimates[i, i] += harness.corrected(slope[i] * h, h, G[i], 5)
    np.testing.assert_allclose(estimates.mean(axis=0), slope, rtol=1e-12)


def test_a_probe_that_fits_on_neither_side_takes_the_farther_bound(harness):
    assert harness.probe(0.2, 5, 0, 1) == 1
    assert harness.probe(0.7, 5, 0, 1) == 0


def test_the_update_is_lines_2_5_and_6(harness):
    theta, sigma, M = 0.3, 0.02, 7.0
    eta = 1 / (3 * theta)
    t = eta / ((1 + eta * sigma) * M)
    w, y, z, g = np.random.default_rng(2).normal(size=(4, 100))
    x = theta * z + w / 2 + (0.5 - theta) * y
    z_next = (eta * sigma * x + z - eta / M * g) / (1 + eta * sigma)
    y_next = x + theta * (z_next - z)
    x_next = theta * z_next + w / 2 + (0.5 - theta) * y_next
    pull = eta * sigma / (1 + eta * sigma)
    found = np.vectorize(harness.katyusha_update)(w, y, z, theta, pull, t * g)
    np.testing.assert_allclose(found, [x, x_next, y_next, z_next], atol=1e-14)


@pytest.mark.parametrize(("l1", "l2"), [(0, 0), (0, 3), (0.8, 3)])
def test_the_prox_minimises_its_objective_on_a_grid(harness, l1, l2):
    t, lower, upper = 0.4, -0.5, 1.0
    v, grid = np.linspace(-4, 4, 81), np.linspace(lower, upper, 3001)
    objective = l1 * abs(grid) + l2 * grid**2 / 2 + (grid - v[:, None]) ** 2 / (2 * t)
    found = np.vectorize(harness.shrunk)(v, t * l1, 1 / (1 + t * l2), lower, upper)
    np.testing.assert_allclose(found, grid[objective.argmin(axis=1)], atol=grid[1] - grid[0])
