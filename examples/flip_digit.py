"""
Flipping a classifier
=====================

Find a faint change to the 1,024 pixels of a digit that makes a network take it for another, with
fewer queries than a single gradient would cost.

The network offers only scores, and gives them for up to 64 images at once. The images are the UCI
optical digits of Alpaydin and Kaynak, as scikit-learn ships them, enlarged four times.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage
from sklearn import datasets, neural_network

import zolk
from zolk import prox

digits = datasets.load_digits()
images = ndimage.zoom(digits.images / 16, (1, 4, 4), order=1)
network = neural_network.MLPClassifier((32,), learning_rate_init=0.003, tol=0.01, random_state=0)
network.fit(images[:1500].reshape(1500, -1), digits.target[:1500])
image = images[1500:][digits.target[1500:] == 3][0]


def margin(changes):
    """How far the score of a 3 is above the best other one"""
    scores = network.predict_log_proba((image + changes).reshape(len(changes), -1))
    return scores[:, 3] - np.delete(scores, 3, axis=1).max(axis=1)


allowed = prox.Box(np.maximum(-0.15, -image), np.minimum(0.15, 1 - image))
result = zolk.minimize(
    margin, 0 * image, prox=allowed, target=-0.1, max_evals=1000, batched=64, rng=0, trace=True
)
changed = image + result.x
before, after = network.predict([image.ravel(), changed.ravel()])
print(f"{before} becomes {after} in {result.nfev} queries")
assert result.success
assert before == 3 != after

figure, axes = plt.subplots(1, 4, figsize=(9, 2.5), layout="constrained")
axes[0].imshow(image, cmap="gray_r", vmin=0, vmax=1)
axes[1].imshow(result.x, cmap="RdBu", vmin=-0.3, vmax=0.3)
axes[2].imshow(changed, cmap="gray_r", vmin=0, vmax=1)
for ax, title in zip(axes, [f"read as {before}", "change", f"read as {after}"], strict=False):
    ax.set(title=title, xticks=[], yticks=[])
axes[3].step(result.trace.nfev, result.trace.fun, where="post")
axes[3].axhline(0, color="gray", linewidth=0.5)
axes[3].set(xlabel="queries", ylabel="margin of the 3")
plt.show()
