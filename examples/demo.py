"""Fit a logistic model with bounded weights to the breast cancer data, as a black box."""

import time

import numpy as np
from scipy import optimize, special
from sklearn import datasets, preprocessing

import zolk

features, labels = datasets.load_breast_cancer(return_X_y=True)
signed = preprocessing.scale(features) * np.where(labels, -1, 1)[:, None]
x0, bounds = np.zeros(30), [(-1, 1)] * 30


def loss(x):
    return np.logaddexp(0, signed @ x).mean()


def gradient(x):
    return special.expit(signed @ x) @ signed / len(signed)


def report(name, solve, f, **options):
    start = time.perf_counter()
    result = solve(f, x0, bounds=bounds, **options)
    milliseconds = 1000 * (time.perf_counter() - start)
    print(f"{name:34}{result.fun:16.12f}{result.nfev:13}{milliseconds:7.0f}")
    return result


print(f"{'':34}{'loss':>16}{'evaluations':>13}{'ms':>7}")
ours = report("zolk, from values alone", zolk.minimize, loss)
report("L-BFGS-B, from values alone", optimize.minimize, loss, tol=1e-12)
truth = report("true optimum, from the gradient", optimize.minimize, loss, jac=gradient, tol=0)
print(f"\n{ours}\n\nLargest error in a weight: {np.abs(ours.x - truth.x).max():.0e}")
assert ours.success
assert abs(ours.fun - truth.fun) < 1e-9
