"""What zolk asks of the system, against other sources of the same facts."""

import os
import sys

import numpy as np
import psutil
import pytest
from support import run_python

import zolk
from zolk._kernels.part import SUPPORTED
from zolk._kernels.system import files, host


def test_the_memory_and_the_cores():
    assert host.memory_bytes() == pytest.approx(psutil.virtual_memory().total, rel=0.01)
    assert 1 <= host.cores() <= psutil.cpu_count()


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on the address space")
@pytest.mark.skipif("ZOLK_EMULATED" in os.environ, reason="qemu ignores such a cap")
def test_what_exceeds_a_cap_on_memory_is_refused_before_it_is_filled():
    printed = run_python("""
        import numpy as np, psutil, resource, support, zolk
        cap = psutil.Process().memory_info().vms + 2**31
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
        def run():
            ball = zolk.Constraint(lambda x: x @ x, upper=1)
            x0 = np.ones(max(20_000, int((cap / 100) ** 0.5)))
            try:
                zolk.minimize(np.sum, x0, prox=zolk.prox.TotalVariation(), constraints=ball)
            except ValueError as error:
                print("too large" in str(error))
        print(support.traced(run)[1] < 1e9)
        from zolk._kernels.system import host
        print(host.usable_memory() <= cap)
    """)
    assert printed.split() == ["True"] * 3


def test_the_instruction_sets_are_those_that_numpy_finds():
    core = np._core if np.__version__ >= "2" else np.core
    found = core._multiarray_umath.__cpu_features__
    names = {"avx2": "AVX2", "avx512": "AVX512_SKX"}
    assert ["baseline", *(name for name in names if found[names[name]])] == SUPPORTED


def test_a_save_waits_for_a_reader(tmp_path, monkeypatch):
    """Only Windows has to, since it cannot replace a file that is open."""
    solver, path = zolk.Solver([1.0]), tmp_path / "run"
    solver.save(path)
    solver.tell(solver.ask()[:, 0] ** 2)
    with open(path, "rb") as reader:
        monkeypatch.setattr(files.time, "sleep", lambda seconds: reader.close())
        solver.save(path)
    assert zolk.Solver.load(path).result.nfev == solver.result.nfev > 0
