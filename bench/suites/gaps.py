"""Draw the share of the first gap that each solver's best point leaves, against the evaluations."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from bench.helpers import problems, race
from bench.helpers.peers import SOLVERS

DRAWN = ("zolk", "zolk katyusha", "L-BFGS-B", "SLSQP", "FISTA", "CMA-ES")
SHOWN = ("paper-logistic", "cancer-l1", "log-sum-exp")  # The last is zolk's worst of the suite.
GRADIENTS = 60
PATH = Path("build/figures/gaps.png")


def draw(ax, problem):
    for name in DRAWN:
        gaps = np.minimum.accumulate(race.gaps(SOLVERS[name], problem, GRADIENTS * (problem.d + 1)))
        ax.semilogy(gaps.clip(1e-12), label=name, lw=2.5 if name == "zolk" else 1.2)
    ax.set(title=f"{problem.name}, d = {problem.d}", xlabel="evaluations", ylim=(1e-10, 2))


def main():
    figure, axes = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
    for ax, problem in zip(axes, [p for p in problems.suite() if p.name in SHOWN], strict=True):
        draw(ax, problem)
    axes[0].set_ylabel("share of the first gap")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right", frameon=False)
    PATH.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(PATH, dpi=110)
