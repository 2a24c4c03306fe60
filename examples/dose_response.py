"""
A fit with its uncertainty
==========================

Fit a dose-response curve, and draw the band in which the true curve is likely to lie.

The band comes from curves whose parameters are drawn from the fit's covariance.
"""

import matplotlib.pyplot as plt
import numpy as np

import zolk

TRUE = np.array([95, 3.0, 1.4, 8])


def response(dose, top, half_dose, slope, bottom):
    return bottom + (top - bottom) / (1 + (dose / half_dose) ** slope)


rng = np.random.default_rng(2)
doses = np.repeat(np.geomspace(0.1, 30, 8), 2)
sigma = 2 + 0.05 * response(doses, *TRUE)
seen = rng.normal(response(doses, *TRUE), sigma)

best, covariance = zolk.curve_fit(
    response, doses, seen, [100, 1, 1, 1], sigma, absolute_sigma=True, bounds=(0, np.inf)
)
errors = np.sqrt(np.diag(covariance))
for name, value, error in zip(["top", "half dose", "slope", "bottom"], best, errors, strict=True):
    print(f"{name:>9} = {value:5.2f} +/- {error:.2f}")
assert (np.abs(best - TRUE) < 3 * errors).all()

grid = np.geomspace(0.03, 300, 200)
curves = [response(grid, *p) for p in rng.multivariate_normal(best, covariance, 2000)]
figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.fill_between(grid, *np.percentile(curves, [2.5, 97.5], axis=0), alpha=0.3, label="95% band")
ax.plot(grid, response(grid, *best), label="fit")
ax.plot(grid, response(grid, *TRUE), "k:", label="truth")
ax.errorbar(doses, seen, sigma, fmt="o", markersize=3, label="data")
ax.set(xscale="log", xlabel="dose", ylabel="living cells, %")
ax.legend()
plt.show()
