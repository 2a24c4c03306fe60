import numpy as np
import pytest
from support import Quadratic, fingerprint, finish

import zolk

F = Quadratic(5)


def test_misuse_changes_nothing():
    solver = zolk.Solver(F.x0, rng=0)
    assert np.isnan(solver.result.fun)
    solver.ask()
    with pytest.raises(ValueError, match="NaN at x0"):
        solver.tell([np.nan])
    while not solver.done:
        points = solver.ask()
        values = [F(x) for x in points]
        points[:] = 0
        assert [F(x) for x in solver.ask()] == values
        with pytest.raises(ValueError, match="one for each row"):
            solver.tell([*values, 1.0])
        with pytest.raises(TypeError, match="real numbers"):
            solver.tell([None] * len(values))
        solver.tell(values)
        with pytest.raises(RuntimeError, match=r"needs an ask|after the run ended"):
            solver.tell(values)
    with pytest.raises(RuntimeError, match="after the run ended"):
        solver.ask()
    assert fingerprint(solver.result) == fingerprint(zolk.minimize(F, F.x0, rng=0))


def test_points_come_as_rows_within_the_budget():
    solver, shapes = zolk.Solver(np.zeros((3, 2)), max_evals=10), []
    while not solver.done:
        shapes.append(solver.ask().shape)
        solver.tell(((solver.ask() - 1) ** 2).sum(axis=(1, 2)))
    assert {shape[1:] for shape in shapes} == {(3, 2)}
    assert sum(shape[0] for shape in shapes) == solver.result.nfev == 10


def test_an_error_in_the_callback_is_not_the_end():
    def callback(now):
        if now.nit == 2:
            raise OSError

    solver = zolk.Solver(F.x0, callback=callback, rng=0)
    with pytest.raises(OSError):  # noqa: PT011
        finish(solver, F)
    assert fingerprint(finish(solver, F)) == fingerprint(zolk.minimize(F, F.x0, rng=0))
