"""The usual zeroth-order methods for many variables, each with a step and a radius to tune.

Each yields its iterate after every step, with the evaluations that the step took. All the points of
a step share one seed.
"""

import itertools

import numpy as np


def signs(rng, count, d, radius=1.0):
    """Return rows of +-radius, in the fastest way that numpy has."""
    bits = np.unpackbits(rng.integers(256, size=(count, (d + 7) // 8), dtype=np.uint8), 1, d)
    moves = bits * (2 * radius)
    moves -= radius
    return moves


def _decay(evaluations, d):
    return (1 + evaluations / d) ** -0.5


def spsa(f, x, prox, rng, step, radius):
    """Spall (1992), with one mirrored pair. The step is divided by the first slopes' size."""
    size = 0
    for k in itertools.count(1):
        u = signs(rng, 1, x.size)[0]
        slope = (f(x + radius * u, k) - f(x - radius * u, k)) / (2 * radius)
        if k <= 10:
            size += (abs(slope) - size) / k
        t = step * _decay(2 * k, x.size) / (size or 1)
        x = prox(x - t * slope * u, t)
        yield x, 2


def adamm(f, x, prox, rng, step, radius, mirrored=False):
    """ZO-AdaMM (Chen and others, 2019), with ten directions."""
    first = np.zeros(x.size)
    second = np.zeros(x.size)
    cost = 20 if mirrored else 11
    for k in itertools.count(1):
        moves = signs(rng, 10, x.size, radius)
        rises = np.array([f(x + u, k) for u in moves])
        rises = (rises - [f(x - u, k) for u in moves]) / 2 if mirrored else rises - f(x, k)
        g = rises / (10 * radius**2) @ moves
        first *= 0.9
        first += 0.1 * g
        g *= g
        second *= 0.99
        second += 0.01 * g
        t = step * _decay(cost * k, x.size) * (1 - 0.99**k) ** 0.5 / (np.sqrt(second) + 1e-300)
        x = prox(x - t / (1 - 0.9**k) * first, t)
        yield x, cost


def nes(f, x, prox, rng, step, radius):
    """Mirrored pairs with Adam, as in Salimans and others (2017)."""
    return adamm(f, x, prox, rng, step, radius, mirrored=True)


def ars(f, x, prox, rng, step, radius):
    """Augmented random search (Mania, Guy and Recht, 2018): the best 4 of 8 mirrored pairs."""
    for k in itertools.count(1):
        U = rng.normal(size=(8, x.size))
        up, down = np.array([(f(x + radius * u, k), f(x - radius * u, k)) for u in U]).T
        best = np.argsort(np.minimum(up, down))[:4]
        t = step * _decay(16 * k, x.size) * 2 * radius / (np.std([up[best], down[best]]) or 1)
        x = prox(x - t * (up - down)[best] @ U[best] / (8 * radius), t)
        yield x, 16


METHODS = {"SPSA": spsa, "ZO-AdaMM": adamm, "NES": nes, "ARS": ars}
