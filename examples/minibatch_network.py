"""
A network from minibatches
==========================

Train a small network with no back-propagation. Its weights are rounded to 8 bits in each call, so
its true gradient is zero everywhere.

The seed picks the minibatch, and no call sees all the data. The images are the UCI optical digits
of Alpaydin and Kaynak, as scikit-learn ships them.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy import special
from sklearn import datasets

import zolk

images, labels = datasets.load_digits(return_X_y=True)
images = (images - images.mean(axis=0)) / 8
TRAINING, HIDDEN = 1400, 12


def scores(weights, rows):
    """`weights` holds a network in each row."""
    rounded = np.round(weights * 64) / 64
    first = rounded[:, : 64 * HIDDEN].reshape(-1, 64, HIDDEN)
    second = rounded[:, 64 * HIDDEN :].reshape(-1, HIDDEN, 10)
    return np.tanh(images[rows] @ first) @ second


def loss(weights, seed):
    rows = np.random.default_rng(seed).integers(TRAINING, size=128)
    chances = special.log_softmax(scores(weights, rows), axis=2)
    return -chances[:, np.arange(128), labels[rows]].mean(axis=1)


course = []


def test(result):
    guesses = scores(result.x[None], slice(TRAINING, None))[0].argmax(axis=1)
    course.append((result.nfev, result.fun, np.mean(guesses == labels[TRAINING:])))


start = np.random.default_rng(0).normal(0, 0.15, 74 * HIDDEN)
options = {"seeded": True, "batched": True, "bounds": (-2, 2), "max_evals": 12_000}
result = zolk.minimize(loss, start, callback=test, rng=0, **options)
evaluations, losses, accuracies = np.transpose(course)
print(
    f"{start.size} weights, {result.nfev} evaluations, {accuracies[-1]:.0%} of unseen digits right"
)
assert accuracies[-1] > 0.8

figure, axes = plt.subplots(1, 2, figsize=(7, 2.7), layout="constrained")
axes[0].plot(evaluations, losses)
axes[0].set(xlabel="evaluations", ylabel="estimated loss")
axes[1].plot(evaluations, 100 * accuracies)
axes[1].set(xlabel="evaluations", ylabel="unseen digits right, %")
axes[1].locator_params(axis="x", nbins=4)
plt.show()
