"""Random combinations of features give the right answer, or a refusal that names them."""

import pickle

import convex
import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
from support import finish

import zolk

SHAPES = [(2,), (3,), (5,), (8,), (2, 3)]
METHODS = [None] * 6 + ["katyusha", "subspace", "cma-es"]
WAYS = ["minimize", "batched", "solver", "pickle", "checkpoint", "many", "lockstep", "scipy"]
CASES_EACH = 40


class Case:
    """A convex problem, with options that are drawn independently."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.shape = SHAPES[rng.integers(len(SHAPES))]
        self.inside = rng.normal(size=self.shape) / 2
        self.x0 = self.inside + rng.normal(size=self.shape)
        self.M = rng.normal(size=(self.x0.size + 3, self.x0.size))
        self.b = 2 * self.M @ rng.normal(size=self.x0.size) + rng.normal(size=len(self.M))
        self.way = str(rng.choice(WAYS[: -1 if len(self.shape) > 1 else None]))
        self.options = {"method": rng.choice(METHODS), "rng": 0}
        self.run = zolk.minimize
        self.points = []
        self.draw_bounds(rng)
        self.draw_terms(rng)
        self.draw_disc(rng)
        if rng.uniform() < 0.3 and self.way != "scipy":
            self.options["n_residuals"] = len(self.M)
            if self.way in ("minimize", "batched", "checkpoint"):
                self.run = zolk.least_squares
                del self.options["method"]
        if rng.uniform() < 0.25:
            self.options["max_step"] = rng.uniform(0.1, 1)

    def draw_bounds(self, rng):
        self.lower, self.upper = np.full((2, self.x0.size), [[-1e3], [1e3]])
        if rng.uniform() < 0.5:
            room = rng.uniform(0.1, 2, (2, self.x0.size)) * (rng.uniform(size=self.x0.size) > 0.15)
            self.lower, self.upper = self.inside.ravel() - room[0], self.inside.ravel() + room[1]
            sides = self.lower.reshape(self.shape), self.upper.reshape(self.shape)
            self.options["bounds"] = scipy.optimize.Bounds(*sides)

    def draw_terms(self, rng):
        kinds = rng.choice(convex.BUILT_IN + convex.OWN, rng.integers(4), replace=False)
        self.terms = [kind(rng, self.inside) for kind in kinds]
        self.kept = None
        if rng.uniform() < 0.7:
            self.terms.append(convex.rows(rng, self.inside, rng.uniform() < 0.7))
            self.kept = self.terms[-1].ours if self.terms[-1].ours.keep_feasible else None
        self.options["prox"] = convex.total(self.terms)

    def draw_disc(self, rng):
        if rng.uniform() < 0.25:
            level = (self.inside**2).sum() + rng.uniform(0.2, 2)
            self.terms.append(convex.Term(None, lambda x: cp.sum_squares(x) - level, True))
            self.options["constraints"] = zolk.Constraint(self.squares, upper=level)
            if self.way == "scipy":
                self.options["constraints"] = scipy.optimize.NonlinearConstraint(
                    self.squares, -np.inf, level
                )

    def squares(self, x):
        return (x**2).sum(axis=tuple(range(-len(self.shape), 0)))

    def __call__(self, x):
        self.points.append(x.ravel().copy())
        residuals = self.M @ x.ravel() - self.b
        return residuals if "n_residuals" in self.options else residuals @ residuals / 2

    def __getstate__(self):
        return {"shape": self.shape}

    def batch(self, points):
        return np.array([self(x) for x in points])

    def solve(self, folder):
        """Return x, F and whether it is a success."""
        options = self.options
        if self.way in ("many", "lockstep"):
            batched = self.way == "lockstep"
            fun = self.batch if batched else self
            results = zolk.minimize_many(fun, [self.x0] * 2, batched=batched, **options)
            np.testing.assert_array_equal(*results.x)
            return results.x[1], results.fun[1], results.success[1]
        result = getattr(self, "by_" + self.way)(folder)
        return result.x, result.fun, result.success

    def by_minimize(self, folder):
        return self.run(self, self.x0, **self.options)

    def by_batched(self, folder):
        return self.run(self.batch, self.x0, batched=True, **self.options)

    def by_solver(self, folder):
        return finish(zolk.Solver(self.x0, **self.options), self)

    def by_pickle(self, folder):
        solver = zolk.Solver(self.x0, **self.options)
        while not solver.done and solver.result.nfev < 30:
            points = solver.ask()
            solver = pickle.loads(pickle.dumps(solver))
            solver.tell(self.batch(points))
        return finish(solver, self)

    def by_checkpoint(self, folder):
        options = self.options | {"checkpoint": folder / "run.zolk"}
        self.run(self, self.x0, max_evals=23, **options)
        return self.run(self, self.x0, **options)

    def by_scipy(self, folder):
        options = dict(self.options)
        given = {name: options.pop(name) for name in ("bounds", "constraints") if name in options}
        return scipy.optimize.minimize(
            self, self.x0, method=zolk.scipy_method, options=options, **given
        )

    def conflicts(self):
        """Return the pairs of words, of which a refusal must hold one. The manual lists them."""
        given = {"method": None} | self.options
        is_constrained = "constraints" in given
        limited = ["keep_feasible"] * bool(self.kept) + ["n_residuals"] * ("n_residuals" in given)
        if given["method"] == "subspace" and "max_step" in given:
            limited.append("max_step")
        if is_constrained and given["method"] != "cma-es":
            limited.append("constraints")
        pairs = [("method", name) for name in limited if given["method"]]
        if is_constrained:
            pairs += [(kind, "constraints") for kind in ("Ball", "L2Norm", "GroupL2", "own term")]
        return pairs

    def check_points(self):
        points = np.array(self.points)
        assert ((self.lower <= points) & (points <= self.upper)).all()
        if self.kept:
            levels = points @ self.kept.A.T
            assert np.maximum(self.kept.lower - levels, levels - self.kept.upper).max() < 1e-11
        if "max_step" in self.options:
            for k in range(1, len(points), 7):
                assert np.abs(points[:k] - points[k]).max(axis=1).min() <= self.options["max_step"]


def judge(seed, folder):
    """Return "refused", "unsure" or "right", or fail."""
    case = Case(seed)
    try:
        x, value, success = case.solve(folder)
    except ValueError as error:
        refusal = str(error)
    else:
        refusal = None
    if refusal is not None:
        assert any(a in refusal and b in refusal for a, b in case.conflicts()), refusal
        assert case.way == "scipy" or not case.points
        return "refused"
    case.check_points()
    truth = convex.Truth(case.M, case.b, case.terms, case.lower, case.upper)
    assert value == pytest.approx(truth.value(x), rel=1e-9)
    if success:
        gap = max(truth.value(case.points[0]) - truth.least, 1)
        is_ranked = case.options.get("method") == "cma-es"
        assert truth.violation(x) < 1e-6
        assert value - truth.least < (1e-4 if is_ranked else 1e-5) * gap
    return "right" if success else "unsure"


@pytest.mark.parametrize("block", range(8))
def test_random_combinations(block, tmp_path_factory):
    seeds = range(block * CASES_EACH, (block + 1) * CASES_EACH)
    verdicts = [judge(seed, tmp_path_factory.mktemp("case")) for seed in seeds]
    assert verdicts.count("right") >= CASES_EACH // 2
    assert verdicts.count("unsure") <= 1
