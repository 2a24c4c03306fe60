"""
Fitting many records
====================

Fit a robust model to 60,000 records, mostly on samples of them.

The loss is a black box. `n_samples` tells zolk that it is a mean over records.
"""

import matplotlib.pyplot as plt
import numpy as np

import zolk

RECORDS, FEATURES = 60_000, 12
rng = np.random.default_rng(0)
A = rng.normal(size=(RECORDS, FEATURES)).cumsum(axis=1) * np.geomspace(0.01, 100, FEATURES)
y = A @ (rng.normal(size=FEATURES) / A.std(axis=0)) + rng.standard_t(2, RECORDS)


def loss(x, index=slice(None)):
    return np.hypot(1, A[index] @ x - y[index]).mean()


courses = {}
for label, n in {"all records at every point": None, "n_samples": RECORDS}.items():
    courses[label] = []
    result = zolk.minimize(
        loss, np.zeros(FEATURES), n_samples=n, rng=0, callback=courses[label].append
    )
    assert result.success

least, first = min(course[-1].fun for course in courses.values()), loss(np.zeros(FEATURES))
figure, ax = plt.subplots(figsize=(6, 3), layout="constrained")
costs = []
for label, course in courses.items():
    passes, gaps = np.array([(now.passes, (now.fun - least) / (first - least)) for now in course]).T
    costs.append(passes[gaps <= 1e-6][0])
    print(f"{label}: {costs[-1]:.0f} passes over the data to 1e-6 of the first gap")
    ax.semilogy(passes, gaps.clip(1e-14), ".-", label=label)
assert costs[1] < costs[0] / 2
ax.set(xlabel="passes over the data", ylabel="share of the first gap", ylim=(1e-12, 2))
ax.legend()
plt.show()
