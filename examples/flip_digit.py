"""
Flipping a classifier
=====================

Find a small, bounded change to a digit that makes a classifier take it for another.

The classifier offers only scores, and gives them for many images at once. The images are the UCI
optical digits of Alpaydin and Kaynak, as scikit-learn ships them.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn import datasets, svm

import zolk
from zolk import prox

digits = datasets.load_digits()
images, labels = digits.data / 16, digits.target
model = svm.SVC(gamma=0.1, decision_function_shape="ovo").fit(images[:1500], labels[:1500])
image = images[1500:][labels[1500:] == 3][0].reshape(8, 8)
THREE_OR_EIGHT = 28  # the column of that pair's score, which is positive for a 3


def margin(changes):
    score = model.decision_function((image + changes).reshape(-1, 64))[:, THREE_OR_EIGHT]
    return np.logaddexp(0, 5 * score)


allowed = prox.Box(np.maximum(-0.3, -image), np.minimum(0.3, 1 - image))
result = zolk.minimize(margin, 0 * image, prox=allowed + prox.L1(0.2), batched=True, rng=0)
changed = image + result.x
before, after = model.predict([image.ravel(), changed.ravel()])
print(f"{before} becomes {after}: {np.count_nonzero(result.x)} pixels, {result.nfev} queries")
assert result.success
assert (before, after) == (3, 8)

figure, axes = plt.subplots(1, 3, figsize=(6.5, 2.5), layout="constrained")
axes[0].imshow(image, cmap="gray_r", vmin=0, vmax=1)
axes[1].imshow(result.x, cmap="RdBu", vmin=-0.4, vmax=0.4)
axes[2].imshow(changed, cmap="gray_r", vmin=0, vmax=1)
for ax, title in zip(axes, [f"read as {before}", "change", f"read as {after}"], strict=True):
    ax.set(title=title, xticks=[], yticks=[])
plt.show()
