"""
Tuning while running
====================

Tune the 30 heaters of an oven while it runs, with at most four trials in each time slot.

With a full reference gradient, some slots would need more than thirty.
"""

import matplotlib.pyplot as plt
import numpy as np

import zolk

HEATERS, SLOTS = 30, 2000
PLACES = np.linspace(0, 1, HEATERS)
SPREAD = np.exp(-np.abs(PLACES[:, None] - PLACES) / 0.03) / 2
WANTED = 0.5 + 0.55 * np.sin(7 * PLACES)


def mismatch(power):
    return np.sum((SPREAD @ power - WANTED) ** 2) / 2


def run(reference):
    """Return the trials of each slot, and the best value after it."""
    method = zolk.Katyusha(L=1, mu_f=0.06, reference=reference)
    solver = zolk.Solver(np.zeros(HEATERS), method, bounds=(0, 1), tol=0, rng=0)
    totals, values = [0], []
    while len(values) < SLOTS:
        solver.tell([mismatch(power) for power in solver.ask()])
        if solver.result.nit > len(values):
            totals.append(solver.result.nfev)
            values.append(solver.result.fun)
    return np.diff(totals), np.array(values)


least = zolk.minimize(mismatch, np.zeros(HEATERS), bounds=(0, 1)).fun
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
for reference in ("full", "rolling"):
    trials, values = run(reference)
    print(f"{reference}: at most {trials.max()} trials in a slot, gap {values[-1] - least:.0e}")
    left.plot(trials[:300], label=reference)
    right.semilogy(trials.cumsum(), values - least, label=reference)
assert trials.max() <= 4
assert values[-1] - least < 1e-4
left.set(xlabel="time slot", ylabel="trials", ylim=(0, None))
right.set(xlabel="trials so far", ylabel="gap")
right.legend(title="reference")
plt.show()
