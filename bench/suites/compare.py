"""zolk beside its peers: evaluations and time to 1e-6 of the first gap."""

import argparse
import functools
import json
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from bench.helpers import problems, race
from bench.helpers.measure import best_times, print_table
from bench.helpers.peers import SOLVERS

# These two would take days to use up the whole budget on the larger problems. They get this many
# evaluations, or as many as the best other peer needs if that is more.
SLOW, SLOW_BUDGET = ("BOBYQA", "COBYQA"), 5000


def count_peers(problem):
    """Each peer's evaluations. No clock ends a count."""
    quick = [name for name in SOLVERS if name not in SLOW and not name.startswith("zolk")]
    counts = {name: race.evaluations(SOLVERS[name], problem) for name in quick}
    most = max(SLOW_BUDGET, min(counts.values()))
    return counts | {name: race.evaluations(SOLVERS[name], problem, most) for name in SLOW}


def peer_counts(suite, path):
    """Counting the peers takes most of the time, so the counts are kept for the next run."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps({problem.name: count_peers(problem) for problem in suite}))
    return json.loads(path.read_text())


def measure(problem, known, timed):
    """Return each solver's cost in gradients, which are d + 1 evaluations, and in ms."""
    counts = np.array(
        [known.get(name) or race.evaluations(solve, problem) for name, solve in SOLVERS.items()]
    )
    chosen = (counts < np.inf) & np.isin(list(SOLVERS), timed)
    replays = [
        functools.partial(race.replay, solve, problem, needed)
        for solve, needed, is_chosen in zip(SOLVERS.values(), counts, chosen, strict=True)
        if is_chosen
    ]
    seconds = np.full(len(counts), np.inf)
    seconds[chosen] = best_times(*replays, rounds=3)
    return counts / (problem.d + 1), 1000 * seconds


def tabulate(title, suite, costs):
    def cell(cost):
        return "-" if cost == np.inf else f"{cost:.1f}" if cost < 100 else f"{cost:.0f}"

    ratios = costs[:, 0] / costs[:, 2:].min(axis=1)
    rows = [
        [problem.name, problem.d, *map(cell, row), f"{ratio:.2f}"]
        for problem, row, ratio in zip(suite, costs, ratios, strict=True)
    ]
    print_table(title, ["problem", "d", *SOLVERS, "zolk / best peer"], rows)
    print(f"\nzolk over the best peer: {summary(ratios)}")
    for name in ("L-BFGS-B", "lean L-BFGS-B"):
        print(f"zolk over {name}: {summary(costs[:, 0] / costs[:, list(SOLVERS).index(name)])}")


def summary(ratios):
    return f"geometric mean {np.exp(np.log(ratios).mean()):.2f}, worst {ratios.max():.2f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=Path, default=Path("build/peer-counts.json"))
    parser.add_argument("--time", nargs="+", default=list(SOLVERS), help="the solvers to time")
    options, suite = parser.parse_args(), problems.suite()
    with threadpool_limits(1):
        known = peer_counts(suite, options.counts)
        gradients, times = np.array(
            [measure(p, known[p.name], options.time) for p in suite]
        ).swapaxes(0, 1)
    tabulate("Evaluations, in units of d + 1", suite, gradients)
    tabulate("Time, in ms", suite, times)
