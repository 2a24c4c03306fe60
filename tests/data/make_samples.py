"""Write sample checkpoints in the installed zolk's format. Those of older formats stay.

v<N>-stops.tar.xz holds runs of every method, stopped at many points. Its `expected.json` says
what the release that wrote them showed for each file, and how it finished each run.
"""

import json
import tarfile
import tempfile
import zipfile
from pathlib import Path

import numpy as np

import zolk

# The three single files of format 1 stopped at 150 evaluations of this problem.
SINGLE_METHODS = {
    "katyusha-qn": "quasi-newton",
    "katyusha": "katyusha",
    "fixed": zolk.Katyusha(22, 1),
}
SINGLE_OPTIONS = {
    "x0": np.zeros(16),
    "bounds": (-2, 2),
    "prox": zolk.prox.L1(0.5),
    "trace": True,
    "rng": 0,
}

# The files v1-<name>.zolk of these terms stopped at 60 evaluations, from the same x0 and rng.
_BINS = np.kron(np.eye(8), [1, 2])
LINEAR_TERMS = {
    "simplex": zolk.prox.Simplex(3),
    "halfspace": zolk.prox.Halfspace(np.arange(16), 1),
    "affine": zolk.prox.Simplex(6) + zolk.prox.Affine(_BINS, np.ones(8)),
}


def single_f(x):
    return 2.5 * (np.diff(x) ** 2).sum() + ((x - np.linspace(-4, 3, 16)) ** 2).sum()


def f(x, index=None):
    """Python's own arithmetic, which gives the same bits on every machine."""
    x, total = x.tolist(), 0.0
    if index is not None:  # The odd terms are tilted.
        total = x[0] * int((index % 2).sum()) / len(index)
    for i, value in enumerate(x):
        change, offset = value - x[i - 1], value - (i - 7) / 2
        total += change * change + offset * offset
    return total + 20 * abs(x[0] - x[1] - 1) * (len(x) == 3)  # The rough runs have a kink.


def residuals(x, index=None):
    x = x.tolist()
    return [a * b + a - k - 1 for k, (a, b) in enumerate((a, b) for a in x for b in x)]


def seeded_f(x, seed=0):
    return f(x) + seed % 5


def objective(options):
    if options.get("seeded"):
        return seeded_f
    return residuals if "n_residuals" in options else f


def solve(options, **more):
    entry = zolk.least_squares if "n_residuals" in options else zolk.minimize
    return entry(objective(options), **options | more)


_BOX = {"x0": np.zeros(13), "bounds": (-2, 2), "prox": zolk.prox.L1(0.5), "trace": True, "rng": 0}
_BALL = _BOX | {"prox": zolk.prox.L1Ball(8)}
RUNS = {
    "default": _BOX,
    "default-ball": _BALL,
    "katyusha": _BOX | {"method": "katyusha"},
    "katyusha-sphere": _BOX | {"method": zolk.Katyusha(sampling="sphere", batch_size=2)},
    "svrg": _BALL | {"method": "svrg"},
    "projected": _BOX | {"method": zolk.ProjectedGradient(batch_size="full")},
    "given-katyusha": _BOX | {"method": zolk.Katyusha(10, 2)},
    "given-katyusha-ball": _BALL | {"method": zolk.Katyusha(10, 2, batch_size=3)},
    "given-katyusha-full": _BOX | {"method": zolk.Katyusha(10, 2, batch_size="full")},
    "given-katyusha-sphere": _BOX | {"method": zolk.Katyusha(10, 2, 4, "sphere")},
    "given-svrg": _BOX | {"method": zolk.SVRG(10)},
    "given-projected": _BOX | {"method": zolk.ProjectedGradient(10), "max_evals": 1500},
}
# These have a bundle of their own, v<N>-sums.tar.xz, from format 2 on.
_ROLLING = zolk.Katyusha(10, 2, 2, reference="rolling")
SUM_RUNS = {
    "default-sum": _BOX | {"n_samples": 6000},
    "given-sum": _BOX | {"method": zolk.Katyusha(10, 2, 3), "n_samples": 30},
    "given-rolling": _BALL | {"method": _ROLLING},
    "given-rolling-sum": _BOX | {"method": _ROLLING, "n_samples": 30},
}
# And so have these, v<N>-rough.tar.xz, from format 3 on.
ROUGH_RUNS = {
    "default-rough": _BOX | {"x0": np.zeros(3), "prox": None},
    "cma-es": _BOX | {"x0": np.zeros(3), "method": zolk.CMAES(0.5, 6)},
}
# And these, v<N>-fits.tar.xz.
_SMALL = _BOX | {"x0": np.ones(4), "bounds": (-9, 3), "covariance": True}
FIT_RUNS = {"fit": _SMALL | {"n_residuals": 16, "loss": "soft_l1"}, "errors": _SMALL}
# And these, v<N>-constraints.tar.xz.
CONSTRAINED_RUNS = {
    "constrained": _SMALL
    | {
        "prox": zolk.prox.L1(0.5, center=1) + zolk.prox.Halfspace(np.ones(4), 1),
        "constraints": zolk.Constraint(lambda x: [float(x[0] * x[1]), float(x[3])], upper=[4, 2]),
    },
    "kept": _SMALL | {"prox": zolk.prox.Linear([1, 2, 1, 1], lower=-5, keep_feasible=True)},
    "turnover": _SMALL | {"prox": zolk.prox.Simplex(4) + zolk.prox.L1Ball(1, center=1)},
}
# And these, v<N>-subspace.tar.xz, from format 5 on.
SUBSPACE_RUNS = {
    "subspace": _BOX | {"x0": np.zeros(4), "method": "subspace"},
    "seeded": _BOX | {"x0": np.zeros(4), "seeded": True},
    "opening": _BOX | {"x0": np.zeros(30), "method": "katyusha"},
}
# And this, v<N>-barrier.tar.xz, in which CMA-ES takes over from SQP.
BARRIER_RUNS = {
    "barrier": ROUGH_RUNS["default-rough"]
    | {"constraints": zolk.Constraint(lambda x: float(x[2] * x[2]), upper=1)}
}
# And these, v<N>-terms.tar.xz: a sum of coupled terms, and rows that the default keeps.
TERM_RUNS = {
    "terms": _BOX
    | {
        "x0": np.zeros(4),
        "prox": zolk.prox.TotalVariation(0.2) + zolk.prox.L2Ball(1) + zolk.prox.L1(0.1, center=1),
    },
    "relayed": _BOX
    | {
        "x0": np.ones(4),
        "prox": zolk.prox.Linear([[1, 2, 1, 1], [1, -1, 0, 1]], [4, 1], [9, 1], keep_feasible=True),
    },
}
_BATCHES = (0, 1, 2, 3, 4, 6, 9, 13, 16, 17, 21, 34, 55, 89)  # saved between ask and tell
_EVALUATIONS = (1, 4, 10, 25, 41, 77, 150)  # stopped by max_evals


def summary(result):
    trace = result.trace and [result.trace.nfev.tolist(), result.trace.fun.tolist()]
    counts = [result.nfev, result.nit, result.nfev_jumps]
    shown = [result.x.tolist(), result.fun, result.status.name, counts, result.optimality, trace]
    if result.covariance is not None:
        shown.append(result.covariance.tolist())
    if result.multipliers is not None:
        shown += [result.violation, [array.tolist() for array in result.multipliers]]
    return shown


def sample_of(solver):
    return solver.index if solver.seed is None else solver.seed


def write_run(folder, name, options):
    files, solver, batch = {}, zolk.Solver(**options), 0
    stage = solver._run.method.stage
    while not solver.done:
        points = solver.ask()
        last, stage = stage, solver._run.method.stage
        if batch in _BATCHES or stage != last:
            solver.save(folder / f"{name}-batch-{batch}.zolk")
            files[f"{name}-batch-{batch}.zolk"] = [summary(solver.result), points.tolist()]
        solver.tell([objective(options)(x, sample_of(solver)) for x in points])
        batch += 1
    solver.save(folder / f"{name}-end.zolk")
    files[f"{name}-end.zolk"] = [summary(solver.result), None]
    for budget in _EVALUATIONS:
        path = folder / f"{name}-evaluation-{budget}.zolk"
        result = solve(options, checkpoint=path, max_evals=budget)
        files[path.name] = [summary(result), None]
    return {"files": files, "end": summary(solver.result)}


def _anonymous(member):
    member.uid = member.gid = member.mtime = 0
    member.uname = member.gname = ""
    return member


def _write_bundle(title, runs):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        expected = {name: write_run(folder, name, options) for name, options in runs.items()}
        (folder / "expected.json").write_text(json.dumps(expected))
        with zipfile.ZipFile(next(folder.glob("*.zolk"))) as file:
            version = json.loads(file.read("header.json"))["version"]
        if not (target := Path(__file__).with_name(f"v{version}-{title}.tar.xz")).exists():
            with tarfile.open(target, "x:xz") as bundle:
                for path in sorted(folder.iterdir()):
                    bundle.add(path, path.name, filter=_anonymous)


if __name__ == "__main__":
    _write_bundle("stops", RUNS)
    _write_bundle("sums", SUM_RUNS)
    _write_bundle("rough", ROUGH_RUNS)
    _write_bundle("fits", FIT_RUNS)
    _write_bundle("constraints", CONSTRAINED_RUNS)
    _write_bundle("subspace", SUBSPACE_RUNS)
    _write_bundle("barrier", BARRIER_RUNS)
    _write_bundle("terms", TERM_RUNS)
    _write_bundle("marquardt", {"fit": FIT_RUNS["fit"]})
