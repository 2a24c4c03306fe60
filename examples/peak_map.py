"""
A fit for every pixel
=====================

Fit a peak to the spectrum of every pixel of an image, in one call.

The objective takes points of many pixels at once. A few dead pixels fail, and harm no other.
They are white in the maps.
"""

import matplotlib.pyplot as plt
import numpy as np

import zolk

SIDE, CHANNELS = 64, np.linspace(-1, 1, 40)
rng = np.random.default_rng(0)
u, v = np.meshgrid(*2 * [np.linspace(-1, 1, SIDE)])
true = np.stack([2 + np.cos(4 * u), 0.4 * np.sin(5 * np.hypot(u, v)), 0.2 + 0.08 * v], axis=-1)


def peak(parameters):
    height, place, width = parameters.T[..., None]
    return height / (1 + ((CHANNELS - place) / width) ** 2)


def residuals(parameters, spectra):
    return peak(parameters) - spectra


spectra = peak(true.reshape(-1, 3)) + 0.1 * rng.normal(size=(SIDE**2, len(CHANNELS)))
guesses = np.c_[spectra.max(axis=1), CHANNELS[spectra.argmax(axis=1)], np.full(SIDE**2, 0.3)]
dead = rng.uniform(size=SIDE**2) < 0.005
spectra[dead] = np.nan

bounds = [(0, 10), (-1, 1), (0.05, 1)]
results = zolk.minimize_many(
    residuals, guesses, spectra, n_residuals=len(CHANNELS), bounds=bounds, batched=True
)
print(results)
assert np.array_equal(results.success, ~dead)
assert np.abs(results.x - true.reshape(-1, 3))[~dead].mean() < 0.05

maps = np.where(results.success[:, None], results.x, np.nan).T.reshape(3, SIDE, SIDE)
figure, axes = plt.subplots(1, 3, figsize=(8, 2.4), layout="constrained")
for ax, image, title in zip(axes, maps, ["height", "place", "width"], strict=True):
    figure.colorbar(ax.imshow(image), shrink=0.8)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
