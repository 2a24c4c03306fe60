"""Edits checkpoints at random, and resumes each. Only a ValueError or a run that ends may follow.

A crash, another exception, or an edit that outlasts the time or the memory ends this script with
an error. `--first` and `--count` then repeat the edit whose number it printed last.
"""

import argparse
import collections
import faulthandler
import io
import json
import os
import sys
import tarfile
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
from data.make_samples import (
    BARRIER_RUNS,
    CONSTRAINED_RUNS,
    FIT_RUNS,
    LINEAR_TERMS,
    ROUGH_RUNS,
    RUNS,
    SUBSPACE_RUNS,
    SUM_RUNS,
    TERM_RUNS,
    f,
    objective,
    sample_of,
    single_f,
)
from support import ROOT, finish, read_checkpoint

import zolk
from zolk import prox

SECONDS, MEMORY, MORE_EVALUATIONS = 30, 2**31, 300
REALS = [0.0, -0.0, -1.0, 0.5, 1e-320, 1e-300, 1e300, -1e300, np.inf, -np.inf, np.nan]
WHOLES = [0, 1, -1, 2, 3, 5, 13, 14, 27, 1000, 10**6, 2**31, -(2**31), 2**53, 2**63 - 1]
OTHERS = [
    None,
    True,
    False,
    2**70,
    10**400,
    "",
    "Linear",
    "sphere",
    "full",
    "CONVERGED",
    [],
    {},
    [1, 2],
]
START = {"x0": np.zeros(13), "rng": 0}
MORE_RUNS = {
    "groups": START | {"prox": prox.GroupL2(1, np.arange(13) // 3), "max_step": 0.5},
    "variation": START | {"prox": prox.TotalVariation(1), "noise": 1e-3},
    "plain fit": {"x0": np.zeros(4), "n_residuals": 16, "covariance": "absolute", "rng": 0},
    "banded": {"x0": np.zeros(28), "bounds": (-2, 2), "rng": 0},
    "ball": START | {"prox": prox.L2Ball(2), "bounds": (-1, 1)},
    "rows": START | {"prox": prox.Simplex(3) + prox.Linear(np.tri(13), upper=np.arange(13) / 2)},
    "tied": START | {"prox": prox.Affine(np.eye(8, 13) + np.eye(8, 13, 4), np.ones(8))},
}


def stored_samples():
    """Yield the bytes of each file of the tests' data, with its objective and its options."""
    data = ROOT / "tests" / "data"
    for path in sorted(data.glob("v*-stops.tar.xz")):
        with tarfile.open(path) as bundle:
            files = {member.name: bundle.extractfile(member).read() for member in bundle}
        for run, saved in json.loads(files["expected.json"]).items():
            yield from ((files[name], f, RUNS[run]) for name in saved["files"])
    for name, term in LINEAR_TERMS.items():
        options = {"x0": np.zeros(16), "prox": term}
        yield from 10 * [((data / f"v1-{name}.zolk").read_bytes(), single_f, options)]


def with_noise(fun):
    rng = np.random.default_rng(0)
    return lambda *args: np.multiply(fun(*args), 1 + 0.01 * rng.normal(size=np.shape(fun(*args))))


def fresh_samples(path):
    """The same for files whose cache this zolk uses."""
    runs = RUNS | SUM_RUNS | ROUGH_RUNS | FIT_RUNS | CONSTRAINED_RUNS | SUBSPACE_RUNS | BARRIER_RUNS
    cases = [(options, objective(options)) for options in (runs | TERM_RUNS | MORE_RUNS).values()]
    loud = [*ROUGH_RUNS.values(), *BARRIER_RUNS.values(), MORE_RUNS["plain fit"]]
    for options, fun in cases + [(options, with_noise(objective(options))) for options in loud]:
        solver, phase = zolk.Solver(**options), None
        is_long = len(options["x0"]) == 3 or "seeded" in options  # It has late stages.
        for batch in range(600 if is_long else 60):
            if solver.done:
                break
            points, last, phase = solver.ask(), phase, solver._run.method.state["phase"]
            if batch < 20 or (batch % 4 == 0 if batch < 60 else phase != last):
                solver.save(path)
                yield path.read_bytes(), fun, options
            solver.tell([fun(x, sample_of(solver)) for x in points])


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], (dict, list)):
            yield from places(node[key])


def edit_header(rng, header):
    # Each section is as likely as another, or the cache would take most of the edits.
    section = header[pick(rng, list(header))]
    scope = section if isinstance(section, dict) and section and rng.random() < 0.5 else header
    node, key = pick(rng, list(places(scope)))
    old, kind = node[key], rng.random()
    if kind < 0.05:
        del node[key]
    elif kind < 0.2 or not isinstance(old, (int, float)):
        node[key] = json.loads(json.dumps(pick(rng, OTHERS + WHOLES + REALS)))
    elif isinstance(old, bool):
        node[key] = not old
    else:
        node[key] = pick(
            rng, [old + 1, old - 1, -old, *(WHOLES if isinstance(old, int) else REALS)]
        )


def edit_array(rng, arrays):
    names = list(arrays)
    weights = np.array([1 + np.sqrt(arrays[name].size) for name in names])
    name = names[rng.choice(len(names), p=weights / weights.sum())]
    array = arrays.pop(name)
    if rng.random() < 0.8 and array.size and array.dtype in (np.float64, np.intp):
        count = pick(rng, [1, 1, 3, array.size // 4 + 1, 3 * array.size])
        value = pick(rng, REALS if array.dtype.kind == "f" else WHOLES)
        array.flat[rng.integers(array.size, size=count)] = value
        arrays[name] = array
    elif rng.random() < 0.9:
        flat, kind = array.ravel(), pick(rng, ["f4", "i4", "i8", "f8", ">f8", "c16", "?", "U3"])
        shapes = [flat[1:], flat[:0], np.tile(flat, 2), array[None], array.T, np.array(flat.size)]
        arrays[name] = pick(rng, shapes) if rng.random() < 0.6 else np.ones_like(array, kind)


def edit_bytes(rng, data):
    """Change what an array's own header says, under a good checksum."""
    if rng.random() < 0.3:
        return data.replace(b"'shape': (", b"'shape': (" + pick(rng, [b"9" * 12, b"-1", b"9" * 30]))
    place = rng.integers(min(len(data), 80))
    return data[:place] + bytes([rng.integers(256)]) + data[place + 1 :]


def write_edited(rng, sample, path):
    header, arrays = read_checkpoint(io.BytesIO(sample))
    for _ in range(pick(rng, [1, 1, 1, 2, 4])):
        edit_header(rng, header) if rng.random() < 0.55 else edit_array(rng, arrays)
    garbled = pick(rng, list(arrays)) if rng.random() < 0.03 else None
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("header.json", json.dumps(header))
        for name, array in arrays.items():
            np.save(member := io.BytesIO(), array)
            data = member.getvalue()
            file.writestr(f"{name}.npy", edit_bytes(rng, data) if name == garbled else data)


def resume(path, fun, options):
    """Try both ways in, and yield how each went."""
    before, budget = path.read_bytes(), MORE_EVALUATIONS
    try:
        budget += zolk.Solver.load(path, constraints=options.get("constraints")).result.nfev
        solver = zolk.Solver.load(path, constraints=options.get("constraints"), max_evals=budget)
        yield finish(solver, lambda x, *index: fun(x.ravel())).status.name
    except ValueError:
        yield "refused"
    try:
        solve = zolk.least_squares if "n_residuals" in options else zolk.minimize
        yield solve(fun, checkpoint=path, **options | {"max_evals": budget}).status.name
    except ValueError as error:
        # An edit may lead the run to where it fails, but a file that is refused stays as it is.
        if not hasattr(error, "zolk_result") and path.read_bytes() != before:
            raise AssertionError("a refused file was changed") from error
        yield "refused"


def main(first, count, path):
    pools, outcomes = [list(stored_samples()), list(fresh_samples(path))], collections.Counter()
    for seed in range(first, first + count):
        print(seed, end="\r", file=sys.stderr, flush=True)
        faulthandler.dump_traceback_later(SECONDS, exit=True)
        rng = np.random.default_rng(seed)
        sample, fun, options = pick(rng, pick(rng, pools))
        write_edited(rng, sample, path)
        outcomes.update(resume(path, fun, options))
    faulthandler.cancel_dump_traceback_later()
    print(json.dumps(outcomes))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=10_000)
    arguments = parser.parse_args()
    # The sanitizer reserves terabytes, and has its own cap.
    if sys.platform == "linux" and "ASAN_OPTIONS" not in os.environ:
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        main(arguments.first, arguments.count, Path(folder) / "run")
