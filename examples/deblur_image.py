"""
An image through a black-box blur
=================================

Restore an image that a camera has blurred, when all you can do is simulate that camera.

The camera also saturates, so the problem is not linear. Total variation keeps the edges sharp,
and the bounds keep each pixel between black and white.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import gaussian_filter

import zolk

SIDE = 20
true = np.full((SIDE, SIDE), 0.1)
true[3:11, 3:9] = 0.9
true[8:17, 12:17] = 0.6
true[14:17, 3:8] = 0.4


def camera(images):
    """Take any number of images at once."""
    return np.tanh(gaussian_filter(images, 1.3, axes=(-2, -1)))


photo = camera(true) + 0.005 * np.random.default_rng(0).normal(size=true.shape)


def misfit(images):
    return ((camera(images) - photo) ** 2).sum(axis=(-2, -1))


result = zolk.minimize(
    misfit, photo, bounds=(0, 1), prox=zolk.prox.TotalVariation(1e-3), batched=True
)
print(result)
assert result.success
assert np.linalg.norm(result.x - true) < 0.2 * np.linalg.norm(photo - true)

figure, axes = plt.subplots(1, 3, figsize=(8, 2.8), layout="constrained")
images = {"true": true, "photo": photo, "restored": result.x}
for ax, (title, image) in zip(axes, images.items(), strict=True):
    ax.imshow(image, cmap="gray", vmin=0, vmax=1)
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
