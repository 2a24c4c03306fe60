"""Checks one platform against another: `write` a folder on the first, and `read` it on the second.

The folder has checkpoints of every kind of run, and a digest of the bits of some more.
"""

import hashlib
import itertools
import json
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
from data import make_samples
from run.checkpoint import test_samples

import zolk
from zolk import prox


def chain(x):
    """Each operation is rounded once, and the order of the sum is fixed."""
    steps, offsets = np.diff(x, prepend=0), x - np.arange(len(x)) % 3
    return np.cumsum(steps * steps + offsets * offsets)[-1]


def digest():
    """Of runs with given constants. Others take roots and logarithms from the system's library."""
    total = hashlib.sha256()
    for d in (1, 7, 8, 133, 300):
        ramp = 0.1 + np.arange(d) / d
        terms = prox.Box(0, 1.5) + prox.SquaredL2(), prox.L1(ramp) + prox.Box(-ramp), prox.Simplex()
        methods = zolk.Katyusha(10, 2), zolk.Katyusha(10, 2, sampling="sphere"), zolk.SVRG(10)
        for term, method in itertools.product(terms, methods):
            result = zolk.minimize(chain, ramp, method=method, prox=term, max_iter=300, rng=0)
            total.update(result.x.tobytes())
    return total.hexdigest()


def write(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    runs = test_samples.OPTIONS.items()
    expected = {name: make_samples.write_run(folder, name, options) for name, options in runs}
    (folder / "expected.json").write_text(json.dumps(expected))
    (folder / "digest").write_text(digest())


def read(folder):
    assert (folder / "digest").read_text() == digest(), "the two platforms give other bits"
    for run in test_samples.OPTIONS:
        test_samples.test_a_file_shows_what_was_saved(folder, run)
        with tempfile.TemporaryDirectory() as copies:
            test_samples.test_a_file_finishes_at_the_same_optimum(folder, run, Path(copies))
    count = len(list(folder.glob("*.zolk")))
    print(f"Its {count} checkpoints open and finish here, and its runs have the same bits.")


if __name__ == "__main__":
    {"write": write, "read": read}[sys.argv[1]](Path(sys.argv[2]))
