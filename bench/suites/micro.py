"""What zolk itself costs: an iteration, its kernels, a small fit, the import and memory."""

import functools
import subprocess
import sys
import time
import tracemalloc

import numba
import numpy as np
import psutil
from scipy import optimize
from threadpoolctl import threadpool_limits

import zolk
from bench.helpers import objectives
from bench.helpers.measure import best_times, print_table
from zolk._commands.bench import PSI, Case, L, measure
from zolk._core import repeat
from zolk._kernels.part import ACTIVE

SIZES = (10, 40, 100, 1_000, 10_000, 100_000)
SETTING = {"method": zolk.Katyusha(L), "prox": PSI, "tol": 0, "rng": 0}


def trivial(x):
    return (x[0] - 1) ** 2 + (x[-1] + 1) ** 2


def first(x, index=None):
    return x[0]


def first_of_each(rows, index=None):
    return rows[:, 0]


def run(f, d, iterations):
    return zolk.minimize(f, np.zeros(d), max_iter=iterations, **SETTING)


def loop(times, action, *arguments):
    for _ in range(times):
        action(*arguments)


def cases(d):
    """The options of each case of Algorithm 1. All have a box and L2."""
    ramp = np.linspace(0.1, 0.2, d)
    sparse = zolk.prox.Box(ramp, 1) + zolk.prox.L1(1e-3) + zolk.prox.SquaredL2(1e-3)
    weighted = zolk.prox.Box(ramp, 1) + zolk.prox.L1(ramp) + zolk.prox.SquaredL2(ramp)

    def case(prox=PSI, n_samples=None, **settings):
        return {"method": zolk.Katyusha(L, **settings), "prox": prox, "n_samples": n_samples}

    return {
        "one coordinate": case(),
        "with L1, and bounds for each variable": case(sparse),
        "with weights for each variable too": case(weighted),
        "with mu_f": case(mu_f=1),
        "6 coordinates, with L1": case(sparse, batch_size=6),
        "the full batch": case(batch_size="full"),
        "one direction": case(sampling="sphere"),
        "6 directions, with L1": case(sparse, batch_size=6, sampling="sphere"),
        "a rolling reference": case(reference="rolling"),
        "a sum of 10,000 terms": case(n_samples=10_000),
    }


def iterations():
    """The figures of `python -m zolk bench`, in every case and for every kind of objective."""
    todo = {}
    for d in (40, 1000):
        for name, options in cases(d).items():
            if not options["n_samples"]:
                todo[name, d, "C"] = Case(d, options)
            todo[name, d, "Python"] = Case(d, options, first)
            todo[name, d, "batched"] = Case(d, options | {"batched": True}, first_of_each)
    found = dict(zip(todo, measure(list(todo.values()), rounds=5), strict=True))
    kinds = ["C", "Python", "batched"]

    def cell(row):
        return f"{row.seconds.median * 1e9:,.0f} ({row.speed_up.median:.1f}x)" if row else ""

    rows = [
        [name, f"{d:,}", *(cell(found.get((name, d, kind))) for kind in kinds)]
        for name in cases(1)
        for d in (40, 1000)
    ]
    title = f"An iteration in ns, and its speed-up over lean numpy, with {ACTIVE}"
    print_table(title, ["case", "d", *kinds], rows)


def kernels():
    names, rows = ["sampling", "differences", "update", "prox"], []
    for d in SIZES:
        solver = zolk.Solver(np.zeros(d), **SETTING)
        solver.tell([trivial(x) for x in solver.ask()])
        stepper = solver._run.method.parts()["stepper"]
        # The first two take O(1) time, and need many runs to hide the setup, which takes O(d).
        times = [300_000] * 2 + [10_000_000 // (d + 50)] * 2
        runs = [functools.partial(repeat, stepper, *run) for run in zip(names, times, strict=True)]
        rows.append([f"{d:,}", *(f"{s:,.0f}" for s in 1e9 * np.divide(best_times(*runs), times))])
    header = ["d", "sampling", "differences", "fused update and prox", "prox alone"]
    print_table("Its kernels, in ns", header, rows)


def own_time(H, term):
    """Return the quasi-Newton steps of a dense quadratic, and the seconds of each outside f."""
    centre, inside = np.random.default_rng(1).normal(size=len(H)), 0.0

    def f(points):
        nonlocal inside
        start = time.perf_counter()
        values = np.einsum("ij,ij->i", (points - centre) @ H, points - centre) / 2
        inside += time.perf_counter() - start
        return values

    start = time.perf_counter()
    result = zolk.minimize(f, np.zeros(len(H)), prox=term, batched=True, rng=0)
    assert result.success
    return result.nit, (time.perf_counter() - start - inside) / result.nit


def jumps(d=300, condition=1e5):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(d, d)))[0]
    H = (basis * np.geomspace(1, condition, d)) @ basis.T
    kinds = (zolk.prox.L1, zolk.prox.TotalVariation)
    terms = [None, *(kind(weight) for kind in kinds for weight in (1, 10, 100))]
    best = np.min([[own_time(H, term) for term in terms] for _ in range(5)], axis=0)
    rows = [
        [term or "none", int(nit), f"{1e3 * seconds:.2f}", f"{seconds / best[0, 1]:.1f}x"]
        for term, (nit, seconds) in zip(terms, best, strict=True)
    ]
    header = ["prox", "steps", "ms", "over no prox"]
    print_table(
        f"The default's own time for each step, d = {d}, condition {condition:g}", header, rows
    )


def python_objective(name, f):
    timing = zolk.timing.iteration(f, np.zeros(40), **SETTING)
    whole, alone = timing.seconds, timing.seconds - timing.overhead
    figures = (f"{seconds / timing.evaluations * 1e9:.0f} ns" for seconds in (whole, alone))
    return [f"An evaluation of `{name}`, d = 40", *figures, f"{whole / alone:.2f}x a bare call"]


def small_fit():
    """L-BFGS-B gets the same C function, through the cheapest wrapper that it can call."""
    f, x0, bounds = objectives.chain(), np.zeros(5), [(-1, 1)] * 5

    jitted = numba.njit(f.__wrapped__)

    def compiled(x):
        return jitted(5, x, 0)

    def ours():
        return zolk.minimize(f, x0, bounds=bounds)

    def theirs(tol):
        return optimize.minimize(compiled, x0, method="L-BFGS-B", bounds=bounds, tol=tol)

    # Each stops at its loosest setting that leaves at most 1e-10 of the first gap.
    best = zolk.minimize(f, x0, bounds=bounds, tol=0).fun
    enough = best + 1e-10 * (compiled(x0) - best)
    tol = next(tol for tol in np.geomspace(1e-3, 1e-15, 13) if theirs(tol).fun <= enough)
    assert ours().fun <= enough
    fast, slow = best_times(lambda: loop(50, ours), lambda: loop(50, theirs, tol), rounds=15)
    figures = f"{fast / 50 * 1e6:.0f} us", f"{slow / 50 * 1e6:.0f} us"
    return ["A whole fit, d = 5, C objective", *figures, f"{slow / fast:.0f}x faster than L-BFGS-B"]


def importing():
    """Each new interpreter times numpy's import, then zolk's, then the solver's first use."""
    steps = ["import numpy", "import zolk", "zolk.minimize"]
    code = "from time import perf_counter as now; start = now()"
    code += "".join(f"; {step}; print(now() - start)" for step in steps)
    outputs = [subprocess.check_output([sys.executable, "-c", code]) for _ in range(25)]
    base, *totals = np.median([list(map(float, output.split())) for output in outputs], axis=0)
    return [
        [name, f"{total * 1e3:.0f} ms", f"{base * 1e3:.0f} ms", f"{total / base:.2f}x import numpy"]
        for name, total in zip(["import zolk", "from zolk import minimize"], totals, strict=True)
    ]


def memory():
    def peak(d, iterations):
        tracemalloc.start()
        run(objectives.trivial(), d, iterations)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return f"{size / (8 * d):.1f}"

    peak(10, 1)  # The first run imports some modules.
    rows = [[f"{d:,}", peak(d, 100), peak(d, 10_000)] for d in SIZES[3:]]
    print_table("Peak memory, in vectors", ["d", "100 iterations", "10,000 iterations"], rows)
    fit = functools.partial(zolk.minimize, objectives.chain(), np.zeros(5), bounds=(-1, 1))
    loop(1000, fit)
    before = psutil.Process().memory_info().rss
    loop(100_000, fit)
    growth = psutil.Process().memory_info().rss - before
    print(f"\nResident memory grew by {growth // 1024} kB over 100,000 solves.")


def main():
    iterations()
    kernels()
    with threadpool_limits(1):
        jumps()
    calls = {"(x[0] - 1)**2 + (x[-1] + 1)**2": trivial, "x[0]": lambda x: x[0]}
    rows = [*(python_objective(*call) for call in calls.items()), small_fit(), *importing()]
    print_table("Overheads", ["what", "zolk", "yardstick", "ratio"], rows)
    memory()
