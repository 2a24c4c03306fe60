"""Two threads that each solve with a Python objective, beside one thread that does all the work.

It shows a gain only on free-threaded Python.
"""

import itertools
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measure import best_times, print_table
from threadpoolctl import threadpool_limits

import zolk


def with_floats(x):
    return sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in itertools.pairwise(x.tolist()))


def with_numpy(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def gain(f, count):
    def solve(_):
        assert all(zolk.minimize(f, np.zeros(20), rng=k).success for k in range(count))

    def on(threads):
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(solve, range(2)))

    one, two = best_times(lambda: on(1), lambda: on(2))
    return one / two


if __name__ == "__main__":
    with threadpool_limits(1):
        gains = {"Python floats": gain(with_floats, 20), "numpy": gain(with_numpy, 10)}
    has_gil = getattr(sys, "_is_gil_enabled", lambda: True)()
    rows = [[name, f"{ratio:.2f}x"] for name, ratio in gains.items()]
    title = f"Rosenbrock in 20 variables, with the GIL {'on' if has_gil else 'off'}"
    print_table(title, ["objective", "two threads over one"], rows)
