"""`python -m zolk check` and `python -m zolk bench`."""

import itertools
import json
import runpy
import sys

import numpy as np
import pytest
from support import Quadratic, run_python

import zolk
from zolk import prox
from zolk._api.keywords import read_call
from zolk._commands import bench, check, lean
from zolk._kernels.part import LOADED
from zolk._problem.problem import Limits
from zolk._run import plan
from zolk.reference import _algorithms
from zolk.reference._minimize import read_plan
from zolk.reference._psi import Psi
from zolk.reference._run import Run


@pytest.fixture
def command(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["zolk", *arguments])
        with pytest.raises(SystemExit) as end:
            runpy.run_module("zolk", run_name="__main__")
        return end.value.code, "".join(capsys.readouterr())

    return run


def test_check_passes_with_numpy_alone():
    printed = run_python("""
        import runpy, sys
        sys.modules.update(dict.fromkeys(["scipy", "numba", "cffi", "psutil", "loky"]))
        sys.argv[1:] = ["check"]
        runpy.run_module("zolk", run_name="__main__")
    """)
    assert printed.count(" ok\n") == 15
    assert printed.endswith("The two paths agree.\n")


def test_check_fails_on_a_wrong_constant(command, monkeypatch):
    monkeypatch.setattr(check, "_ITERATIONS", 20)
    monkeypatch.setattr(plan, "_variance_factor", lambda found, n: 4 * n / found.batch + 1e-3)
    code, printed = command("check")
    assert code == 1
    assert "FAILED\nThe compiled path and the reference part at evaluation" in printed


@pytest.fixture
def two_rounds(monkeypatch):
    monkeypatch.setattr(bench.measure, "__defaults__", (2,))


@pytest.mark.usefixtures("two_rounds")
def test_bench_prints_a_row_for_each_size(command):
    code, printed = command("bench", "3", "1200")
    assert code == 0
    assert LOADED in printed
    assert [row.split()[0] for row in printed.splitlines() if row.count("+-") == 3] == [
        "3",
        "1,200",
    ]


@pytest.mark.usefixtures("two_rounds")
def test_bench_as_json(command):
    _, printed = command("bench", "50", "--batch-size", "4", "--sampling", "sphere", "--json")
    found = json.loads(printed)
    (row,) = found["rows"]
    assert (found["instruction_set"], found["sampling"], row["d"]) == (LOADED, "sphere", 50)
    assert 5 <= row["evaluations"]["median"] < 8
    assert row["speed_up"].keys() == row["numpy_seconds"].keys() == {"median", "scatter"}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "required: command"),
        ("bench 0", "must be a positive whole number, got '0'"),
        ("bench -3", "must be a positive whole number, got '-3'"),
        ("bench 2.5", "must be a positive whole number"),
        ("bench --batch-size 0", "must be a positive whole number"),
        ("bench 100 4 --batch-size 5", "batch_size must be at most the 4 variables"),
        ("bench 99999999999", "zolk takes at most"),
        ("bench --sampling cube", "invalid choice"),
    ],
)
def test_bad_arguments(command, arguments, words):
    code, printed = command(*arguments.split())
    assert code == 2
    assert words in printed


@pytest.mark.parametrize("sampling", ["coordinate", "sphere"])
def test_the_lean_step_is_that_of_the_reference(sampling):
    f, term = Quadratic(5), prox.Box(-0.4, 0.4) + prox.L1(0.3) + prox.SquaredL2(0.5)
    options = {"method": zolk.Katyusha(f.L, 1, 2, sampling, beta=1e-6), "prox": term}
    problem, objective, checked = read_call("test", f, f.x0, (), options)
    psi = Psi(problem.penalty)
    constants = read_plan(problem, psi)
    run = Run(objective, problem, psi, constants, Limits(problem, checked), [0, 0, 0])
    y = z = w = f.x0
    G = run.visit(w)
    steps = zip(lean.iterations(f, w, G, constants, psi), lean._draws(5, constants), strict=False)
    for found, S in itertools.islice(steps, 30):
        units = [u / np.linalg.norm(u) for u in S] if constants.sphere else S
        x = _algorithms.blend(run, constants, y, z, w)
        g = G + _algorithms.correction(run, constants, x, G, units)
        y, z = _algorithms.update(run, constants, x, z, g)
        np.testing.assert_allclose(found, y, atol=1e-5)
    assert np.abs(y).max() > 0.1
