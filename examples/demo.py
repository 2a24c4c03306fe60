"""The paper's problem, solved by its Algorithm 1, checked and timed, and then by the default."""

import numpy as np
from scipy import optimize, special

import zolk

# Logistic regression in 40 variables on 30 samples, with an L2 penalty and a box
A = np.random.default_rng(0).normal(size=(30, 40))
mu, limit, x0 = 0.02, 0.3, np.zeros(40)
psi = zolk.prox.SquaredL2(mu) + zolk.prox.Box(-limit, limit)
L = np.linalg.norm(A, 2) ** 2 / (4 * len(A))


def f(x):
    return np.logaddexp(0, A @ x).mean()


def composite(x):
    return f(x) + mu / 2 * x @ x


def gradient(x):
    return special.expit(A @ x) @ A / len(A) + mu * x


options = {"method": zolk.Katyusha(L), "prox": psi, "rng": 0}
paper = zolk.minimize(f, x0, **options)
used = paper.settings
print(f"The paper's problem, by Algorithm 1 of the paper, from values of f alone:\n\n{paper}\n")
print(f"From L = {L:.3g} it took M = {used.M:.3g}, theta = {used.theta:.3g} and p = {used.p:.3g}.")

comparison = zolk.reference.compare(f, x0, **options)
print(f"\n{comparison}\n\n{zolk.timing.iteration(f, x0, **options)}\n")

bounds = [(-limit, limit)] * len(x0)
truth = optimize.minimize(composite, x0, jac=gradient, bounds=bounds, tol=0)
runs = {
    "Algorithm 1": paper,
    "zolk's default, with no constants": zolk.minimize(f, x0, prox=psi),
    "L-BFGS-B, from values alone": optimize.minimize(composite, x0, bounds=bounds, tol=1e-12),
}
print(f"{'':36}{'evaluations':>12}{'above the true optimum':>25}")
for name, result in runs.items():
    print(f"{name:36}{result.nfev:12,}{result.fun - truth.fun:25.0e}")
    assert result.success
    assert abs(result.fun - truth.fun) < 1e-9
assert comparison.agree
