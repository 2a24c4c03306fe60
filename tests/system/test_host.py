"""What zolk asks of the system, against other sources of the same facts."""

import threading

import numpy as np
import psutil
import pytest

import zolk
from zolk._kernels.part import SUPPORTED
from zolk._system import host


def test_the_memory_and_the_cores():
    assert host.memory_bytes() == pytest.approx(psutil.virtual_memory().total, rel=0.01)
    assert 1 <= host.cores() <= psutil.cpu_count()


def test_the_instruction_sets_are_those_that_numpy_finds():
    core = np._core if np.__version__ >= "2" else np.core
    found = core._multiarray_umath.__cpu_features__
    names = {"avx2": "AVX2", "avx512": "AVX512_SKX"}
    assert ["baseline", *(name for name in names if found[names[name]])] == SUPPORTED


def test_a_save_waits_for_a_reader(tmp_path):
    """Only Windows has to, since it cannot replace a file that is open."""
    solver, path = zolk.Solver([1.0]), tmp_path / "run"
    solver.save(path)
    solver.tell(solver.ask()[:, 0] ** 2)
    with open(path, "rb") as reader:
        threading.Timer(0.05, reader.close).start()
        solver.save(path)
    assert zolk.Solver.load(path).result.nfev == solver.result.nfev > 0
