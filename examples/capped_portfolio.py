"""
Rebalancing a portfolio
=======================

Rebalance a portfolio under sector caps, when its risk comes from a simulation.

The risk is the entropic risk of a year's wealth over simulated paths, which zolk sees only as
values. The variables are the trades, so that L1 is the cost of turnover and leaves many at zero.
"""

import matplotlib.pyplot as plt
import numpy as np

import zolk
from zolk import prox

ASSETS, SECTORS, CAP, FEE, AVERSION = 30, 5, 0.25, 0.008, 4.0
rng = np.random.default_rng(0)
sector = np.arange(ASSETS) * SECTORS // ASSETS
members = np.eye(SECTORS)[:, sector]
shocks = rng.standard_t(6, (12, 500, 1 + SECTORS + ASSETS))
returns = 0.025 * shocks[..., :1] + 0.02 * shocks[..., 1 + sector]
returns += rng.uniform(0.02, 0.06, ASSETS) * shocks[..., 1 + SECTORS :]
returns += rng.normal(0.006, 0.0005, ASSETS) - returns.mean(axis=(0, 1))
held = rng.dirichlet(np.where(sector == 0, 8, 3))


def risk(trades):
    wealth = (1 + returns @ (held + trades)).prod(axis=0)  # rebalanced every month
    return np.log(np.exp(AVERSION * (1 - wealth)).mean()) / AVERSION


rules = (
    prox.Box(lower=-held)  # no short positions
    + prox.Affine(np.ones(ASSETS), 0)  # sales pay for purchases
    + prox.Linear(members, upper=CAP - members @ held)
)
result = zolk.minimize(risk, np.zeros(ASSETS), prox=rules + prox.L1(FEE), rng=0)
weights, traded = held + result.x, np.count_nonzero(result.x)
print(f"{traded} of {ASSETS} assets traded, after {result.nfev} simulations")
assert result.success
assert (members @ weights).max() <= CAP + 1e-12 < (members @ held).max()
assert traded < 0.7 * ASSETS

figure, (left, right) = plt.subplots(
    1, 2, figsize=(8, 2.8), layout="constrained", width_ratios=[5, 2]
)
for shift, label, share in [(-0.2, "before", held), (0.2, "after", weights)]:
    left.bar(np.arange(ASSETS) + shift, share, 0.4, label=label)
    right.bar(np.arange(SECTORS) + shift, members @ share, 0.4)
right.axhline(CAP, color="black", linestyle="--", label="cap")
left.set(xlabel="asset", ylabel="weight", title=f"{traded} of {ASSETS} assets are traded")
right.set(xlabel="sector", xticks=range(SECTORS))
left.legend()
right.legend()
plt.show()
