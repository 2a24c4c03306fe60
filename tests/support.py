"""Objectives and comparisons that several test files share."""

import ctypes
import gc
import io
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np

import zolk

ROOT = Path(__file__).parent.parent
CAN_FORK = sys.platform == "linux"  # Windows has no fork, and that of macOS is not safe.
# A fork is quick, but its child can deadlock in the sanitizer's allocator.
PROCESSES = multiprocessing.get_context(
    "fork" if CAN_FORK and "ASAN_OPTIONS" not in os.environ else "spawn"
)
KILLED = 1 if sys.platform == "win32" else -signal.SIGKILL  # the code that `Popen.kill` leaves
# Ctrl-C, as a C function that needs no GIL
press_ctrl_c = ctypes.CFUNCTYPE(None)(
    ctypes.cast(ctypes.pythonapi.PyErr_SetInterrupt, ctypes.c_void_p).value
)


def once(condition, action):
    """Start a thread that acts as soon as the condition holds, and return it."""

    def wait():
        while not condition():
            time.sleep(0.005)
        action()

    thread = threading.Thread(target=wait, daemon=True)
    thread.start()
    return thread


class Recorder:
    """Wraps an objective, and keeps a copy of each point and sample that it is called on."""

    def __init__(self, f):
        self.f, self.points, self.samples = f, [], []

    def __call__(self, x, *index):
        self.points.append(x.copy())
        self.samples += [terms.tolist() for terms in index]
        return self.f(x, *index)


class Quadratic:
    """(x - center) @ H @ (x - center) / 2, with eigenvalues from 1 to `condition`."""

    def __init__(self, d, condition=10.0, seed=0):
        rng = np.random.default_rng(seed)
        basis = np.linalg.qr(rng.normal(size=(d, d)))[0]
        self.H = (basis * np.geomspace(1, condition, d)) @ basis.T
        self.center, self.L, self.x0 = rng.normal(size=d), condition, np.zeros(d)

    def __call__(self, x):
        offset = x - self.center
        return offset @ self.H @ offset / 2

    def gradient(self, x):
        return self.H @ (x - self.center)


class Regression:
    """The mean of n terms hypot(1, a @ x - y), each of which has a curvature of at most L."""

    def __init__(self, d, n, seed=0):
        rng = np.random.default_rng(seed)
        self.A = rng.normal(size=(n, d)) @ (np.eye(d) + rng.normal(size=(d, d)) / d**0.5 / 2)
        self.y = self.A @ rng.normal(size=d) / 3 + rng.normal(size=n)
        self.n, self.x0, self.L = n, np.zeros(d), (self.A**2).sum(axis=1).max()

    def __call__(self, x, index=slice(None)):
        return np.hypot(1, self.A[index] @ x - self.y[index]).mean()


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def fingerprint(result):
    return result.x.tobytes(), result.fun, result.nfev, result.nit, result.status


def finish(solver: zolk.Solver, f):
    while not solver.done:
        sample = [given for given in (solver.index, solver.seed) if given is not None]
        solver.tell([f(x, *sample) for x in solver.ask()])
    return solver.result


def read_checkpoint(path):
    """Read a checkpoint as its documentation says, with none of zolk's code."""
    with zipfile.ZipFile(path) as file:
        names = [name for name in file.namelist() if name.endswith(".npy")]
        arrays = {name[:-4]: np.load(io.BytesIO(file.read(name))) for name in names}
        return json.loads(file.read("header.json")), arrays


def write_members(path, members):
    with zipfile.ZipFile(path, "w") as file:
        for name, data in members.items():
            file.writestr(name, data)


def as_members(arrays):
    members = {}
    for name, array in arrays.items():
        np.save(member := io.BytesIO(), array)
        members[f"{name}.npy"] = member.getvalue()
    return members


def write_checkpoint(path, header, arrays):
    write_members(path, {"header.json": json.dumps(header)} | as_members(arrays))


def edit_checkpoint(path, change):
    header, arrays = read_checkpoint(path)
    change(header, arrays)
    write_checkpoint(path, header, arrays)


def drop_cache(path):
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    header = json.loads(members["header.json"])
    del header["cache"], members["cache.reals.npy"], members["cache.indices.npy"]
    write_members(path, members | {"header.json": json.dumps(header)})


def traced(action):
    """Return the bytes that `action` leaves behind, and its peak."""
    gc.collect()
    tracemalloc.start()
    try:
        action()
        # The cache of types keeps a random few of the names that numpy makes to look up.
        (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
        gc.collect()
        return tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()


def python_command(code):
    """Return the command that runs `code` in a new interpreter that can import this file."""
    header = f"import sys; sys.path[:0] = {[str(ROOT / 'tests'), str(ROOT)]!r}\n"
    return [sys.executable, "-c", header + textwrap.dedent(code)]


def run_python(code, **options):
    done = subprocess.run(python_command(code), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


class Curves:
    """Residuals of a smooth model with d variables, which has one minimum near its start."""

    def __init__(self, d=4, m=30, seed=0, scatter=0.05):
        rng = np.random.default_rng(seed)
        self.A, self.truth, self.x0 = (
            rng.normal(size=(m, d)),
            rng.normal(size=d) / 2,
            np.full(d, 0.3),
        )
        self.y = self.predict(self.truth) + scatter * rng.normal(size=m)

    def predict(self, x):
        return self.A @ x + 0.5 * np.sin(self.A @ x)

    def __call__(self, x):
        return self.predict(x) - self.y

    def jacobian(self, x):
        return (1 + 0.5 * np.cos(self.A @ x))[:, None] * self.A

    def f(self, x):
        return self(x) @ self(x) / 2
