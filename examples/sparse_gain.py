"""
A sparse feedback gain
======================

Tune a feedback gain for a chain of masses from rollouts, with few sensor links.

The actuators saturate, and the cost is known only by running the plant. L1 removes links.
"""

import matplotlib.pyplot as plt
import numpy as np

import zolk

MASSES, STEPS, DT = 5, 120, 0.1
SPRINGS = np.eye(MASSES, k=1) + np.eye(MASSES, k=-1) - 2 * np.eye(MASSES)
STARTS = np.random.default_rng(0).normal(size=(2 * MASSES, 20))


def rollout(gain):
    """Return the cost at each step, averaged over the starts."""
    state, costs = STARTS.copy(), []
    for _ in range(STEPS):
        force = 2 * np.tanh(-gain @ state / 2)
        state[MASSES:] += DT * (SPRINGS @ state[:MASSES] + force)
        state[:MASSES] += DT * state[MASSES:]
        costs.append((np.vdot(state, state) + np.vdot(force, force)) / STARTS.shape[1])
    return np.array(costs)


def cost(gain):
    return DT * rollout(gain).sum()


zero = np.zeros((MASSES, 2 * MASSES))
dense = zolk.minimize(cost, zero, tol=1e-3, rng=0)
sparse = zolk.minimize(cost, dense.x, prox=zolk.prox.L1(0.5), tol=1e-3, rng=0)
links, price = np.count_nonzero(sparse.x), cost(sparse.x) / dense.fun - 1
print(f"{links} of {zero.size} links, for {price:.1%} more cost")
assert sparse.success
assert links < zero.size / 2
assert price < 0.1

figure, (left, right) = plt.subplots(1, 2, figsize=(8, 2.8), layout="constrained")
figure.colorbar(left.imshow(sparse.x, cmap="RdBu", vmin=-1.2, vmax=1.2), shrink=0.7)
left.set(title=f"gain with {links} links", xlabel="positions, then velocities", ylabel="actuator")
for label, gain in {"no feedback": zero, "all links": dense.x, "sparse": sparse.x}.items():
    right.semilogy(DT * np.arange(STEPS), rollout(gain), label=label)
right.set(xlabel="time", ylabel="cost rate")
right.legend()
plt.show()
