"""
Calibrating a stochastic simulation
===================================

Find the service time and the patience of a call centre's customers, from three daily averages.

Each run of the simulation draws new random numbers, so the misfit is loudly noisy.
"""

import heapq

import matplotlib.pyplot as plt
import numpy as np

import zolk

AGENTS = 3
CALLS = 400  # in a day, one minute apart on average
TRUTH = [3.2, 4.0]  # the mean service time and the mean patience, in minutes
rng = np.random.default_rng(0)


def day(parameters):
    """Return the mean wait, the share of callers who hang up, and the agents' share of work."""
    service, patience = parameters
    arrivals = rng.exponential(1, CALLS).cumsum()
    needs = rng.exponential(service, CALLS)
    limits = rng.exponential(patience, CALLS)
    free = [0.0] * AGENTS
    waits = np.zeros(CALLS)
    for k, arrival in enumerate(arrivals):
        waits[k] = max(free[0] - arrival, 0)
        if waits[k] <= limits[k]:
            heapq.heapreplace(free, arrival + waits[k] + needs[k])
    served = waits <= limits
    work = needs[served].sum() / (AGENTS * arrivals[-1])
    return np.array([np.minimum(waits, limits).mean(), 1 - served.mean(), work])


year = np.array([day(TRUTH) for _ in range(250)])
seen, scatter = year.mean(axis=0), year.std(axis=0)
tried = []


def misfit(parameters):
    tried.append(parameters.copy())
    return np.abs((day(parameters) - seen) / scatter).sum()


guess = [2.0, 9.0]
result = zolk.minimize(misfit, guess, bounds=(0.5, 20), max_evals=3000, rng=0)
print(result)
assert np.allclose(result.x, TRUTH, rtol=0.15)

figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.plot(*np.transpose(tried), ".", color="0.7", markersize=2, label="simulated days")
ax.plot(*guess, "s", label="first guess")
ax.plot(*result.x, "o", label="calibrated")
ax.plot(*TRUTH, "k+", markersize=12, label="truth")
ax.set(xlabel="service time in minutes", ylabel="patience in minutes", xlim=(1, 5), ylim=(0, 12))
ax.legend()
plt.show()
