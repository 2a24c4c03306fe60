"""
A controller from roll-outs
===========================

Learn the 128 feedback gains that keep eight trucks evenly spaced in gusts, from simulated drives.

A drive, or roll-out, is random. With ``seeded=True``, zolk compares controllers in the same gusts,
so that their small differences are not lost in the luck of the weather.
"""

import matplotlib.pyplot as plt
import numpy as np

import zolk

TRUCKS, STEPS, SECONDS = 8, 40, 0.25


def drive(gains, seed, drives=4):
    """Return each step's errors in spacing and pedal positions, for a batch of controllers."""
    rng = np.random.default_rng(seed)
    gaps = np.tile(rng.normal(size=(drives, TRUCKS)), (len(gains), 1, 1))
    speeds = np.zeros_like(gaps)
    for gusts in 0.3 * rng.normal(size=(STEPS, drives, TRUCKS)):
        pedals = np.tanh(np.concatenate([gaps, speeds], axis=2) @ gains)
        speeds = speeds + SECONDS * (2 * pedals + gusts - 0.2 * speeds)
        gaps = gaps - SECONDS * np.diff(speeds, prepend=0)
        yield gaps, pedals


def cost(gains, seed):
    steps = [gaps**2 + 0.3 * pedals**2 for gaps, pedals in drive(gains, seed)]
    return np.mean(steps, axis=(0, 2, 3))


idle = np.zeros((2 * TRUCKS, TRUCKS))
result = zolk.minimize(cost, idle, seeded=True, batched=True, max_evals=4000, rng=0, trace=True)
before, after = np.mean([cost(np.array([idle, result.x]), seed) for seed in range(50)], axis=0)
print(f"The cost falls from {before:.2f} to {after:.2f}; zolk's own estimate is {result.fun:.2f}")
assert after < before / 3

figure, axes = plt.subplots(1, 3, figsize=(9, 2.7), layout="constrained")
errors = np.array([gaps[:, 0] for gaps, _ in drive(np.array([idle, result.x]), seed=99)])
for k, title in enumerate(["with no control", "with the learnt gains"]):
    axes[k].plot(SECONDS * np.arange(1, STEPS + 1), errors[:, k])
    axes[k].set(title=title, xlabel="seconds", ylabel="error in spacing", ylim=(-4, 4))
axes[2].plot(result.trace.nfev, result.trace.fun)
axes[2].set(xlabel="evaluations", ylabel="estimated cost")
plt.show()
