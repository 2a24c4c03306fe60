"""Loud noise: zolk with its defaults, beside pycma's noise handler and Py-BOBYQA's noisy mode.

Each has 500 (d + 1) evaluations. An answer is near if its true gap is within the noise's level, and
a success is false if it leaves five times that. The peers are told each variable's unit.
"""

import argparse
import itertools
import json
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import zolk
from bench.helpers import loud
from bench.helpers.measure import print_table

GRADIENTS = 500
LEAST_GAP = 1e-6  # in levels. A smaller one would only distort a geometric mean.
WORSE = 1.001  # times the first gap. A probe beside x0 is as good as x0.
FAILED = 10.0  # A peer gets this in place of NaN. F(x0) is 1.


def in_units(problem):
    """Return F of the move from x0 in units, and the lower bounds of that move."""

    def F(move):
        value = problem.whole(problem.x0 + problem.unit * move)
        return value if np.isfinite(value) else FAILED + move @ move

    return F, np.maximum((problem.lower - problem.x0) / problem.unit, -1e20)


def pycma(problem, budget):
    import cma

    F, lower = in_units(problem)
    options = {"verbose": -9, "verb_log": 0, "seed": 1, "maxfevals": budget}
    if lower.max() > -1e20:
        options["bounds"] = [[None if side <= -1e20 else side for side in lower], None]
    handler = cma.NoiseHandler(len(lower), maxevals=[1, 1, 30])
    search = cma.fmin2(F, np.zeros(len(lower)), 0.5, options, noise_handler=handler)[1]
    return search.result.xfavorite


def py_bobyqa(problem, budget):
    import pybobyqa

    F, lower = in_units(problem)
    np.random.seed(0)  # noqa: NPY002 (It draws from numpy's global state.)
    options = {"rhobeg": 0.5, "maxfun": budget, "objfun_has_noise": True, "do_logging": False}
    return pybobyqa.solve(F, np.zeros(len(lower)), bounds=(lower, lower * 0 + 1e20), **options).x


PEERS = {"pycma": pycma, "Py-BOBYQA": py_bobyqa}


def levels_left(problem, x):
    return float(np.clip(problem.gap(x) / problem.level, LEAST_GAP, FAILED / problem.level))


@threadpool_limits.wrap(1)
def peer_run(name, seed):
    problem = loud.member(seed)
    with warnings.catch_warnings(action="ignore"):
        move = PEERS[name](problem, GRADIENTS * (problem.x0.size + 1))
    return levels_left(problem, problem.x0 + problem.unit * move)


def own_run(seed):
    """Return the gap in levels, the success, the cost in gradients and whether x0 was better."""
    problem = loud.member(seed)
    unit = problem.x0.size + 1
    with np.errstate(all="ignore"):
        options = problem.options() | {"max_evals": GRADIENTS * unit, "rng": 0}
        result = zolk.minimize(problem.f, problem.x0, **options)
    is_worse = problem.gap(result.x) > WORSE * problem.gap(problem.x0)
    return levels_left(problem, result.x), result.success, result.nfev / unit, is_worse


def peer_gaps(pool, name, seeds, path):
    """The peers take most of the time, so their gaps are kept for the next run."""
    known = json.loads(path.read_text()) if path.exists() else {}
    missing = [seed for seed in seeds if f"{name} {seed}" not in known]
    gaps = pool.map(peer_run, itertools.repeat(name), missing)
    known |= {f"{name} {seed}": gap for seed, gap in zip(missing, gaps, strict=True)}
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(known))
    return np.array([known[f"{name} {seed}"] for seed in seeds])


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--peers", type=int, nargs=2, default=(0, 0), help="problems for each")
    parser.add_argument("--gaps", type=Path, default=Path("build/peer-gaps.json"))
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    with ProcessPoolExecutor() as pool:
        gaps, success, cost, worse = np.array(list(pool.map(own_run, seeds, chunksize=20))).T
        shares = zip(PEERS, options.peers, strict=True)
        peers = {name: peer_gaps(pool, name, seeds[:n], options.gaps) for name, n in shares if n}
    false = (success == 1) & (gaps > 5)
    for seed in np.array(seeds)[false]:
        print("A false success:", loud.member(seed).name)
    counts = [int(flags.sum()) for flags in (gaps <= 1, success, false, worse)]
    columns = ["near", "successes", "false", "worse than x0", "cost"]
    print_table(f"{len(seeds)} runs", columns, [[*counts, f"{geometric_mean(cost):.0f}"]])
    rows = [
        [name, len(g), f"{np.mean(g <= 1):.0%}", f"{geometric_mean(gaps[: len(g)] / g):.2f}"]
        for name, g in peers.items()
    ]
    print_table("The peers", ["peer", "problems", "near", "zolk's gap over its"], rows)
