"""Few queries in many variables: zolk with its defaults, beside baselines tuned for each kind.

A cell is the median share of the first gap that is left after so many evaluations, on the exact F.
The best baseline's is in brackets. Their steps and radii are tuned on two other instances.
"""

import argparse
import itertools
import json
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import zolk
from bench.helpers import baselines, tasks
from bench.helpers.measure import print_table

INSTANCES = range(5)
FOR_TUNING = (1000, 1001)


def baseline_gaps(task, method, step, radius, budgets):
    def prox(v, t):
        return task.term.prox(v, float(np.mean(t))) if np.isfinite(v).all() else task.x0

    rng = np.random.default_rng(0)
    steps = method(task.f, task.x0, prox, rng, step * task.unit, radius * task.unit)
    x, spent, gaps = task.x0, 0, []
    with np.errstate(all="ignore"):
        while len(gaps) < len(budgets):
            new, cost = next(steps)
            spent += cost
            gaps += [task.gap(x) for b in budgets[len(gaps) :] if spent > b * x.size]
            x = new
    return gaps


def tune(method, trials):
    """Search a coarse grid, and then around its best, for the two middle budgets."""

    def loss(setting):
        return np.log([baseline_gaps(t, method, *setting, t.budgets[1:3]) for t in trials]).mean()

    radius = 0.03
    step = min(10.0 ** np.arange(-4, 1), key=lambda step: loss((step, radius)))
    radius = min((1e-3, 0.03, 0.3), key=lambda radius: loss((step, radius)))
    return min(((factor * step, radius) for factor in (0.3, 0.55, 1, 1.8, 3)), key=loss)


def instances(name, seeds):
    return [tasks.KINDS[name](np.random.default_rng(seed)) for seed in seeds]


@threadpool_limits.wrap(1)
def best_baseline(name):
    trials, judged = instances(name, FOR_TUNING), instances(name, INSTANCES)
    cells = []
    for method in baselines.METHODS.values():
        setting = tune(method, trials)
        cells.append(np.median([baseline_gaps(t, method, *setting, t.budgets) for t in judged], 0))
    return np.min(cells, axis=0).tolist()


@threadpool_limits.wrap(1)
def own_runs(name):
    """Return the gaps, the false successes, and the farthest move in units."""
    gaps, false, farthest = [], 0, 0
    for seed, task in zip(INSTANCES, instances(name, INSTANCES), strict=True):
        options = {"prox": task.term, "seeded": task.sample is not None, "rng": seed}
        budgets = [int(budget * task.x0.size) for budget in task.budgets]
        results = [zolk.minimize(task.f, task.x0, max_evals=n, **options) for n in budgets]
        gaps.append([task.gap(result.x) for result in results])
        false += sum(result.success and task.gap(result.x) > 1e-4 for result in results)
        farthest = max(farthest, *(np.abs(r.x - task.x0).max() / task.unit for r in results))
    return np.array(gaps), false, farthest


def flips():
    """Print the queries until ResNet-18 changes its label, in three kinds of arithmetic."""
    roundings = {
        "float32": lambda pixels: pixels,
        "8-bit pixels": lambda pixels: (255 * pixels).round() / 255,
        "bfloat16": lambda pixels: pixels.bfloat16(),
    }
    rows = []
    for (name, rounding), method in itertools.product(roundings.items(), (None, "katyusha")):
        counts = []
        for seed in INSTANCES:
            scores = tasks.scores_near(np.random.default_rng(seed), rounding)
            label = scores(np.zeros(3072)).argmax()

            def margin(x, scores=scores, label=label):
                z = scores(x)
                return z[label] - np.delete(z, label).max()

            options = {"bounds": (-8 / 255, 8 / 255), "target": -1e-9, "max_evals": 3072}
            result = zolk.minimize(margin, np.zeros(3072), method=method, rng=seed, **options)
            counts.append(result.nfev if result.success else np.inf)
        rows.append([name, method or "default", np.median(counts), max(counts)])
    print_table("Queries to a new label", ["arithmetic", "method", "median", "most"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(tasks.KINDS))
    parser.add_argument("--cells", type=Path, default=Path("build/baseline-cells.json"))
    options = parser.parse_args()
    known = json.loads(options.cells.read_text()) if options.cells.exists() else {}
    missing = [name for name in options.kinds if name not in known]
    with ProcessPoolExecutor() as pool:
        known |= zip(missing, pool.map(best_baseline, missing), strict=True)
        options.cells.parent.mkdir(exist_ok=True)
        options.cells.write_text(json.dumps(known))
        runs = dict(zip(options.kinds, pool.map(own_runs, options.kinds), strict=True))
    rows, ratios = [], []
    for name, (gaps, false, farthest) in runs.items():
        cells = list(zip(np.median(gaps, axis=0), known[name], strict=True))
        ratios.append([ours / theirs for ours, theirs in cells])
        shown = [f"{ours:.3g} ({theirs:.3g})" for ours, theirs in cells]
        mean = np.exp(np.log(ratios[-1]).mean())
        rows.append([name, *shown, f"{mean:.2f}", f"{gaps.max():.3f}", f"{farthest:.2g}", false])
    header = ["kind", "1st budget", "2nd", "3rd", "4th", "ratio", "worst gap", "farthest", "false"]
    print_table("The share of the gap that is left", header, rows)
    print(f"\nratio {np.exp(np.log(ratios).mean()):.2f}, worst cell {np.max(ratios):.2f}")
    if "resnet" in options.kinds:
        flips()
