"""
A bill with kinks
=================

Schedule a battery for a day, under a tariff that makes the bill rough.

The bill has a charge on the highest demand of the day, and pays less for power that is sold than
for power that is bought. Both are kinks. zolk is not told so: it finds out, and turns to CMA-ES.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import linprog

import zolk

hours = np.arange(0, 24, 2)
demand = np.array([2, 2, 3, 5, 2, -2, -3, 0, 4, 8, 7, 3.0])  # in kW, less the solar panels' output
price = np.where(hours >= 16, 0.6, 0.3)
SOLD, PEAK, WEAR, POWER = 0.1, 1.5, 0.08, 3.0


def bill(charging):
    grid = demand + charging
    energy = np.where(grid > 0, price, SOLD) @ grid
    return energy + PEAK * grid.max() + WEAR * np.abs(charging).sum()


balanced = zolk.prox.Affine(np.ones(12), 0)  # The day ends with the charge that it began with.
result = zolk.minimize(bill, np.zeros(12), bounds=(-POWER, POWER), prox=balanced, trace=True, rng=0)
print(result.message)

# This bill is simple enough to be a linear programme too, which gives the true minimum.
one, none, peak = np.eye(12), np.zeros((12, 12)), np.zeros((12, 1))
rows = [
    [price * one, -one, none, peak],
    [SOLD * one, -one, none, peak],
    [one, none, -one, peak],
    [-one, none, -one, peak],
    [one, none, none, peak - 1],
]
least = linprog(
    np.r_[np.zeros(12), np.ones(12), np.full(12, WEAR), PEAK],
    np.block(rows),
    np.r_[-price * demand, -SOLD * demand, np.zeros(24), -demand],
    [np.r_[np.ones(12), np.zeros(25)]],
    [0],
    [(-POWER, POWER)] * 12 + [(None, None)] * 25,
).fun
assert result.success
assert result.fun - least < 1e-5 * (bill(np.zeros(12)) - least)

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
left.stairs(demand, np.r_[hours, 24], baseline=None, label="no battery")
left.stairs(demand + result.x, np.r_[hours, 24], baseline=None, label="with the battery")
left.set(xlabel="hour", ylabel="power from the grid, kW")
left.legend()
right.loglog(result.trace.nfev, np.maximum(result.trace.fun - least, 1e-12))
right.axvline(result.nfev_jumps, color="black", linestyle="--", label="turn to CMA-ES")
right.set(xlabel="evaluations", ylabel="bill above the least")
right.legend()
plt.show()
