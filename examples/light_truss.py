"""
A light truss
=============

Make a ten-bar truss as light as its limits on stress and sag allow.

One simulation gives the weight and all 18 constraints. The structure and its loads are those of
the standard test in structural design, whose lightest known design weighs 5,060.85 lb. The
start is lighter than the result, but sags twice as far as it may.
"""

import matplotlib.pyplot as plt
import numpy as np

import zolk

JOINTS = 360.0 * np.array(
    [[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]]
)  # The last two are fixed.
BARS = np.array([[4, 2], [2, 0], [5, 3], [3, 1], [2, 3], [0, 1], [4, 3], [5, 2], [2, 1], [3, 0]])
LOADS = np.array([0, 0, 0, -1e5, 0, 0, 0, -1e5])  # lb, along each axis of each free joint
MODULUS, DENSITY, MOST_STRESS, MOST_MOVE = 1e7, 0.1, 25e3, 2.0  # in lb and inches

spans = JOINTS[BARS[:, 1]] - JOINTS[BARS[:, 0]]
lengths = np.hypot(*spans.T)
ends = np.eye(6)[BARS[:, 1]] - np.eye(6)[BARS[:, 0]]
strains = (ends[:, :4, None] * (spans / lengths[:, None] ** 2)[:, None]).reshape(10, 8)


def simulate(areas):
    stiffness = MODULUS * strains.T * (areas * lengths) @ strains
    moves = np.linalg.solve(stiffness, LOADS)
    return DENSITY * areas @ lengths, np.r_[MODULUS * strains @ moves, moves]


limits = np.r_[np.full(10, MOST_STRESS), np.full(8, MOST_MOVE)]
start = np.full(10, 10.0)
result = zolk.minimize(
    simulate, start, bounds=(0.1, 40), constraints=zolk.Constraint(None, -limits, limits)
)
print(result)
print(f"One more inch of sag would save about {np.abs(result.multipliers[0][10:]).sum():.0f} lb.")
assert result.success
assert result.fun < 1.005 * 5060.85  # A second local minimum is 0.3% heavier.

figure, axes = plt.subplots(1, 2, figsize=(8, 2.6), layout="constrained")
for ax, areas, name in zip(axes, [start, result.x], ["Start", "Result"], strict=True):
    weight, values = simulate(areas)
    shape = JOINTS + 20 * np.r_[values[10:], np.zeros(4)].reshape(6, 2)
    shades = plt.cm.ScalarMappable(plt.Normalize(-1, 1), "coolwarm")
    for bar, area, stress in zip(BARS, areas, values[:10] / MOST_STRESS, strict=True):
        ax.plot(*shape[bar].T, linewidth=0.7 + area / 3, color=shades.to_rgba(stress))
    ax.plot(*shape[:4].T, "ko", *shape[4:].T, "ks")
    ax.set(title=f"{name}: {weight:,.0f} lb, sags {np.abs(values[10:]).max():.1f} in", aspect=1)
    ax.set(xlim=(-30, 770), ylim=(-110, 390))
    ax.axis("off")
figure.colorbar(shades, ax=axes, label="stress over its limit", shrink=0.8)
plt.show()
