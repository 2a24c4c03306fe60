"""Files that released versions wrote. They are never rewritten."""

import json
import shutil

import numpy as np
import pytest
from data.make_samples import (
    BARRIER_RUNS,
    CONSTRAINED_RUNS,
    FIT_RUNS,
    LINEAR_TERMS,
    ROUGH_RUNS,
    RUNS,
    SINGLE_METHODS,
    SINGLE_OPTIONS,
    SUBSPACE_RUNS,
    SUM_RUNS,
    TERM_RUNS,
    objective,
    sample_of,
    single_f,
    solve,
    summary,
)
from support import ROOT, finish, read_checkpoint

import zolk
from zolk._run.checkpoint.archive import VERSION

OPTIONS = RUNS | SUM_RUNS | ROUGH_RUNS | FIT_RUNS | CONSTRAINED_RUNS | SUBSPACE_RUNS | BARRIER_RUNS
OPTIONS |= TERM_RUNS
STORED = [(f"v{version}-stops", run) for version in range(1, VERSION + 1) for run in RUNS]
STORED += [(f"v{version}-sums", run) for version in range(2, VERSION + 1) for run in SUM_RUNS]
STORED += [(f"v{version}-rough", run) for version in range(3, VERSION + 1) for run in ROUGH_RUNS]
STORED += [(f"v{version}-fits", run) for version in range(3, VERSION + 1) for run in FIT_RUNS]
STORED += [(f"v{v}-constraints", run) for v in range(3, VERSION + 1) for run in CONSTRAINED_RUNS]
STORED += [(f"v{v}-subspace", run) for v in range(5, VERSION + 1) for run in SUBSPACE_RUNS]
STORED += [(f"v{v}-barrier", run) for v in range(5, VERSION + 1) for run in BARRIER_RUNS]
STORED += [(f"v{v}-terms", run) for v in range(5, VERSION + 1) for run in TERM_RUNS]
STORED += [(f"v{v}-marquardt", "fit") for v in range(5, VERSION + 1)]


@pytest.fixture
def folder(bundle, samples):
    return samples[bundle]


def expected(folder, run):
    return json.loads((folder / "expected.json").read_text())[run]


@pytest.mark.parametrize(("bundle", "run"), STORED)
def test_a_file_shows_what_was_saved(folder, run):
    for name, (shown, points) in expected(folder, run)["files"].items():
        solver = zolk.Solver.load(folder / name, constraints=OPTIONS[run].get("constraints"))
        assert json.dumps(summary(solver.result)) == json.dumps(shown), name
        assert (None if solver.done else solver.ask().tolist()) == points, name


@pytest.mark.parametrize(("bundle", "run"), STORED)
def test_a_file_finishes_at_the_same_optimum(folder, run, tmp_path):
    saved, f = expected(folder, run), objective(OPTIONS[run])
    x, value, status, *_ = saved["end"]
    for name, (shown, points) in saved["files"].items():
        if points is None:
            result = solve(OPTIONS[run], checkpoint=shutil.copy(folder / name, tmp_path))
        else:
            solver = zolk.Solver.load(folder / name, constraints=OPTIONS[run].get("constraints"))
            solver.tell([f(np.array(point), sample_of(solver)) for point in points])
            assert solver.result.nfev == shown[3][0] + len(points)
            result = finish(solver, f)
        assert result.success == (status != "MAX_EVALS"), name
        digits = (
            1e-5 if run in ROUGH_RUNS | BARRIER_RUNS else 1e-10
        )  # At a kink, F has half as many.
        digits = max(
            digits, 1e-9 * (status == "MAX_EVALS")
        )  # On the way, F shows all of x's error.
        spread = 2 * result.noise if run == "seeded" else 0  # Its F is a mean over seeds.
        assert result.fun == pytest.approx(value, rel=digits, abs=spread), name
        np.testing.assert_allclose(result.x, x, atol=10 * digits**0.5, err_msg=name)
        if run in FIT_RUNS | CONSTRAINED_RUNS:
            covariance = saved["end"][6]
            # An ended robust fit keeps the errors by SciPy's formula. Others measure Huber's.
            if "loss" in OPTIONS[run] and result.nfev > shown[3][0]:
                covariance = solve(OPTIONS[run]).covariance
            np.testing.assert_allclose(result.covariance, covariance, 1e-3, 1e-8, err_msg=name)
        if shown[5]:  # The trace goes on from where it was. Its last row stood for the stop.
            assert result.trace.fun[: len(shown[5][1]) - 1].tolist() == shown[5][1][:-1], name
        # It goes the same way, to rounding. Forward differences keep half the digits of that.
        if run.startswith("given") and not run.endswith("sphere"):
            assert summary(result)[2:4] == saved["end"][2:4], name
            np.testing.assert_allclose(result.x, x, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("name", SINGLE_METHODS)
def test_the_single_files_of_format_1(name, tmp_path):
    path = shutil.copy(ROOT / "tests" / "data" / f"v1-{name}.zolk", tmp_path)
    saved = zolk.Solver.load(path).result
    assert saved.nfev == saved.trace.nfev[-1] == 150
    assert saved.fun == pytest.approx(single_f(saved.x) + SINGLE_OPTIONS["prox"](saved.x))
    result = zolk.minimize(single_f, method=SINGLE_METHODS[name], checkpoint=path, **SINGLE_OPTIONS)
    assert result.success
    np.testing.assert_array_equal(result.trace.fun[: len(saved.trace) - 1], saved.trace.fun[:-1])
    np.testing.assert_allclose(result.x, zolk.minimize(single_f, **SINGLE_OPTIONS).x, atol=1e-4)


@pytest.mark.parametrize("name", LINEAR_TERMS)
def test_the_dense_constraints_of_format_1(name, tmp_path):
    path = shutil.copy(ROOT / "tests" / "data" / f"v1-{name}.zolk", tmp_path)
    options = {"x0": np.zeros(16), "prox": LINEAR_TERMS[name]}
    saved, best = zolk.Solver.load(path).result, zolk.minimize(single_f, **options)
    assert (saved.nfev, saved.fun) == (60, single_f(saved.x) + options["prox"](saved.x))
    for result in (
        finish(zolk.Solver.load(path, max_evals=None), single_f),
        zolk.minimize(single_f, checkpoint=path, **options),
    ):
        assert result.success
        np.testing.assert_allclose(result.x, best.x, atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        RUNS["default"],
        SUBSPACE_RUNS["seeded"],
        FIT_RUNS["fit"],
        CONSTRAINED_RUNS["constrained"],
        TERM_RUNS["relayed"],
        RUNS["given-katyusha-sphere"],
        {"x0": [0, 0], "method": zolk.Katyusha(2, 1, reference="rolling"), "n_samples": 50},
        {"x0": [0] * 16, "prox": LINEAR_TERMS["affine"]},
    ],
)
def test_every_name_of_the_record_is_documented(options, tmp_path):
    zolk.Solver(**options).save(tmp_path / "run")
    header, arrays = read_checkpoint(tmp_path / "run")
    names = [*header["record"], *(name[7:] for name in arrays if name.startswith("record."))]
    manual = (ROOT / "docs" / "checkpoint-format.md").read_text()
    assert len(names) > 30
    assert [name for name in names if f"`{name}`" not in manual] == []
