"""
Calibrating a simulation
========================

Find the rates of an epidemic from case counts. The model is an adaptive ODE solver.

Its step control makes the misfit slightly rough, and it has no gradient.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.integrate import solve_ivp

import zolk

DAYS = np.arange(0, 90, 3)
TRUTH = [0.6, 0.25, 0.12, 2e-4]  # infection, onset and recovery rates; the first share exposed
BOUNDS = [(0.1, 2), (0.1, 1), (0.02, 0.5), (1e-6, 1e-2)]


def infectious(parameters):
    infection, onset, recovery, first = parameters

    def change(_, state):
        s, e, i = state
        return -infection * s * i, infection * s * i - onset * e, onset * e - recovery * i

    start = [1 - first, first, 0]
    return solve_ivp(change, DAYS[[0, -1]], start, t_eval=DAYS, rtol=1e-5, atol=1e-9).y[2]


seen = infectious(TRUTH) + 0.005 * np.random.default_rng(0).normal(size=len(DAYS))


def misfit(parameters):
    return ((infectious(parameters) - seen) ** 2).sum()


guess = [0.4, 0.5, 0.2, 1e-3]
result = zolk.minimize(misfit, guess, bounds=BOUNDS, tol=1e-4, rng=0)
print(result)
assert result.success
assert result.fun < misfit(TRUTH)

figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.plot(DAYS, seen, "k.", label="simulated counts")
ax.plot(DAYS, infectious(guess), "--", label="first guess")
ax.plot(DAYS, infectious(result.x), label="calibrated")
ax.set(xlabel="day", ylabel="share infectious")
ax.legend()
plt.show()
