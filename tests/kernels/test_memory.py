"""tracemalloc sees the compiled parts too, because they use Python's raw allocator."""

import os
import subprocess
import textwrap

import numpy as np
import pytest
from support import python_command, run_python, traced

import zolk


def bytes_when_alone(code):
    """tracemalloc counts every thread, and the test runner and earlier tests have their own."""
    imports = "import numpy as np, zolk; from support import traced"
    return [int(word) for word in run_python(imports + textwrap.dedent(code)).split()]


def test_a_million_variables(method):
    x0 = np.zeros(1_000_000)

    def solve():
        result = zolk.minimize(lambda x: (x[0] - 1) ** 2, x0, method=method, max_evals=200)
        assert result.nfev == 200

    assert 10 * x0.nbytes < traced(solve)[1] < 130 * x0.nbytes


def test_memory_is_flat_in_iterations():
    short, long = bytes_when_alone("""
        def peak(iterations):
            options = {"method": zolk.Katyusha(1e6, 1e-6), "max_iter": iterations, "rng": 0}
            return traced(lambda: zolk.minimize(lambda x: x @ x, np.ones(50), **options))[1]

        peak(10)
        print(peak(500), peak(50_000))
    """)
    assert long < short + 1000


def test_solves_leave_nothing_behind():
    after_successes, after_errors = bytes_when_alone("""
        def solve(times, fails):
            def f(x):
                return None if fails and x[0] else (x[0] - 1) ** 2

            for _ in range(times):
                try:
                    zolk.minimize(f, [0.0, 1.0], prox=zolk.prox.L2Ball(2), trace=True)
                except TypeError:
                    assert fails

        for fails in False, True:
            solve(50, fails)
            print(traced(lambda: solve(1000, fails))[0])
    """)
    assert max(after_successes, after_errors) < 8 * 1000  # less than one number for each solve


@pytest.mark.skipif("ASAN_OPTIONS" not in os.environ, reason="needs the build of `make sanitize`")
@pytest.mark.parametrize("entry", [-1, 5])
def test_the_sanitizer_sees_an_off_by_one(entry):
    command = python_command(f"""
        import ctypes, numpy as np, zolk
        x = zolk.Solver(np.zeros(5))._run.method.arrays()["x"]
        print(len(ctypes.string_at(x.ctypes.data, 40)), flush=True)
        ctypes.string_at(x.ctypes.data + 8 * {entry}, 8)
    """)
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout == "40\n"
    assert "heap-buffer-overflow" in done.stderr
