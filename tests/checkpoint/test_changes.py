"""A resume notices another problem, and lets an honest one through."""

import dataclasses
import hashlib
import shutil
import types
from pathlib import Path

import numpy as np
import pandas as pd
import pyproximal
import pytest
from scipy import sparse
from support import (
    ROOT,
    Quadratic,
    Recorder,
    edit_checkpoint,
    fingerprint,
    finish,
    read_checkpoint,
    run_python,
)

import zolk
from zolk import prox

F = Quadratic(4)


@dataclasses.dataclass
class Settings:
    level: float


def cyclic(v):
    members = [v]
    members.append(members)
    return members


PADDED = np.dtype([("a", "u1"), ("b", float)], align=True)


def scribbled(values, dtype):
    """The bytes that belong to no number are random."""
    array = np.array(values, dtype)
    numbers, raw = array.copy(), array.view(np.uint8)
    for k, byte in enumerate(raw.copy()):
        raw[k] = ~byte
        with np.errstate(invalid="ignore"):
            raw[k] = np.random.default_rng().integers(256) if (array == numbers).all() else byte
    return array


DATA = {
    "list": lambda v: [1, v],
    "dict": lambda v: {"a": [{"b": np.array([v])}]},
    "key": lambda v: {v: 0},
    "str": str,
    "bytes": lambda v: bytes([v]),
    "set": lambda v: {"a", "b", v},
    "path": lambda v: Path(f"data-{v}.csv"),
    "series": lambda v: pd.Series([1.0, v]),
    "index": lambda v: pd.Series([1.0], [v]),
    "frame": lambda v: pd.DataFrame({"a": [1.0], "b": [f"x{v}"]}),
    "dates": lambda v: np.array([v], "datetime64[D]"),
    "records": lambda v: np.array([(v, 2.0)], [("a", int), ("b", float)]),
    "padded": lambda v: scribbled([(v, 2.0)], PADDED),
    "nested": lambda v: scribbled(
        [((v, 2.0), 3)], np.dtype([("a", PADDED), ("b", "u1")], align=True)
    ),
    "long": lambda v: scribbled([1 + v * np.finfo(np.longdouble).eps, np.inf], np.longdouble),
    "strings": lambda v: np.array([40 * f"{v}"], getattr(np.dtypes, "StringDType", str)),
    "objects": lambda v: np.array([None, v]),
    "mask": lambda v: np.ma.masked_equal([1, 2, 3], v),
    "sparse": lambda v: sparse.coo_array(([1.0], ([0], [v])), (1, 3)),
    "dataclass": Settings,
    "namespace": lambda v: types.SimpleNamespace(level=v),
    "cyclic": cyclic,
}


@pytest.fixture
def run(tmp_path):
    def run(f, *args, **options):
        return zolk.minimize(f, F.x0, args, checkpoint=tmp_path / "run", rng=0, **options)

    run.path = tmp_path / "run"
    return run


def ignoring(x, *args):
    return F(x)


@pytest.mark.parametrize("kind", DATA)
def test_other_data_is_refused_even_after_a_solver_saved_it(run, kind):
    run(ignoring, 0, DATA[kind](1), max_evals=20)
    zolk.Solver.load(run.path).save(run.path)
    before = run.path.read_bytes()
    with pytest.raises(ValueError, match=r"differs in args\[1\]\."):
        run(ignoring, 0, DATA[kind](2))
    assert run.path.read_bytes() == before
    assert run(ignoring, 0, DATA[kind](1)).success


def test_the_digests_are_the_same_in_every_process(tmp_path):
    code = """
        import zolk, pandas
        args = {"a", "b", "c", 1.5}, object(), {"f": lambda: 0}, pandas.Series({"u": "v"})
        print(zolk.minimize(lambda x, *_: x @ x, [1.0], args, checkpoint="run").success)
    """
    assert [run_python(code, cwd=tmp_path) for _ in range(2)] == ["True\n"] * 2


def test_data_that_f_changes_is_no_part_of_the_problem(run):
    def f(x, log, scratch, level):
        log.append(x)
        scratch[:] = x
        return level * F(x)

    log = []
    for budget in (10, 20, 30):
        run(f, log, np.random.default_rng().normal(size=4), 2, max_evals=budget)
    with pytest.raises(ValueError, match=r"differs in args\[2\]\."):
        run(f, log, np.zeros(4), 3)


@pytest.mark.parametrize("budget", [1, 3, 30, None])
@pytest.mark.parametrize("settings", ["quasi-newton", "katyusha", zolk.Katyusha(F.L, 1)])
def test_changed_code_is_refused(run, settings, budget):
    run(F, method=settings, max_evals=budget)
    before, changed = run.path.read_bytes(), Recorder(lambda x: F(x + 1e-3))
    with pytest.raises(ValueError, match="fun, its data or prox must have changed") as caught:
        run(changed, method=settings)
    assert (run.path.read_bytes(), len(changed.points)) == (before, 3)
    assert not hasattr(caught.value, "zolk_result")


@pytest.mark.parametrize("settings", ["quasi-newton", zolk.Katyusha(F.L, 1, beta=0.1)])
@pytest.mark.parametrize("level", [1e-9, 1e-4, 1e-2])
def test_noise_is_allowed_for(run, settings, level):
    rng = np.random.default_rng(0)
    for budget in [1, 2, 3, 5, *range(8, 400, 7)]:
        run(lambda x: F(x) + level * rng.normal(), method=settings, max_evals=budget)
    with pytest.raises(ValueError, match="must have changed"):
        run(lambda x: F(x) + level * (100 + rng.normal()), method=settings)


def test_other_rounding_and_a_passing_failure_are_allowed_for(run):
    whole, failures = run(F), [np.nan]
    resumed = run(lambda x: failures.pop() if failures else F(x + 1 - 1) * (1 + 1e-15))
    assert fingerprint(resumed) == fingerprint(whole)


def test_an_exception_in_the_check_loses_nothing(run):
    first = run(F, max_evals=20)
    with pytest.raises(ZeroDivisionError) as caught:
        run(lambda x: 1 / 0)
    assert caught.value.zolk_result.fun == first.fun


def test_a_wider_ball_of_ones_own_is_refused(run):
    run(F, prox=pyproximal.EuclideanBall(0, 0.5))
    with pytest.raises(ValueError, match=r"differs in .*prox\.radius"):
        run(F, prox=pyproximal.EuclideanBall(0, 0.6))
    with pytest.raises(ValueError, match=r"differs in .*prox\.radius"):
        zolk.Solver.load(run.path, prox=pyproximal.EuclideanBall(0, 0.6))
    assert run(F, prox=pyproximal.EuclideanBall(0, 0.5)).success


def test_an_own_prox_may_keep_count(run):
    class Positive:
        def __init__(self):
            self.calls = 0

        def prox(self, x, step):
            self.calls += 1
            return x.clip(0)

    term = Positive()
    zolk.Solver(F.x0, prox=term, rng=0).save(run.path)
    for budget, given in [(10, term), (20, term), (30, Positive())]:
        run(F, prox=given, max_evals=budget)
    assert finish(zolk.Solver.load(run.path, prox=term, max_evals=None), F).success


def test_a_file_of_format_1_with_args(tmp_path):
    """It stopped at 10 evaluations. That format has a digest of the numbers and arrays only."""

    def run(*args):
        return zolk.minimize(
            lambda x, a, b: ((x - a) ** 4).sum() + b[0], [0, 0], args, checkpoint=path
        )

    path = shutil.copy(ROOT / "tests" / "data" / "v1-args.zolk", tmp_path)
    zolk.Solver.load(path).save(path)
    with pytest.raises(ValueError, match="differs in args"):
        run(np.array([1.0, 3.0]), [5.0])
    with pytest.raises(ValueError, match="must have changed"):
        run(np.array([1.0, 2.0]), [6.0])
    assert run(np.array([1.0, 2.0]), [5.0]).fun == pytest.approx(5)


@pytest.mark.parametrize(
    "term", [prox.L1(2), prox.L2Norm(1), prox.L1(1) + prox.Box(0, 1), pyproximal.L1()]
)
def test_load_refuses_another_prox(run, term):
    run(F, prox=prox.L1(1), bounds=(-1, 1))
    with pytest.raises(ValueError, match="differs in prox"):
        zolk.Solver.load(run.path, prox=term)
    assert zolk.Solver.load(run.path, prox=prox.L1(1)).result.success
    with pytest.warns(UserWarning, match="tighter bounds"):
        zolk.Solver.load(run.path, prox=prox.L1(1) + prox.Box(-2, 2))


def test_the_digests_are_part_of_the_format(run):
    run(ignoring, [1, "a"], {"b": np.arange(2.0)}, object(), max_evals=1)
    nested = b"(('b';<f8(2,)" + np.arange(2.0).tobytes() + b"))"
    expected = [hashlib.sha256(text).hexdigest()[:32] for text in (b"(1;'a';)", nested)]
    assert read_checkpoint(run.path)[0]["args"] == [*expected, None]


def test_a_digest_of_format_2_with_its_padding_is_accepted(run):
    records = scribbled([(1, 2.0)], PADDED)
    old = hashlib.sha256(b"|V16(1,)" + bytes(records.view(np.uint8))).hexdigest()[:32]
    run(ignoring, records, max_evals=20)
    edit_checkpoint(run.path, lambda header, arrays: header.update(args=[old]))
    with pytest.raises(ValueError, match="differs in args"):
        run(ignoring, scribbled([(1, 3.0)], PADDED))
    assert run(ignoring, records).success
