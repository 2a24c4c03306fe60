"""`iteration` is tested on a clock that only f and the callback move, so no test times anything."""

import numpy as np
import pytest
from support import Quadratic, Regression

import zolk
from zolk import timing

F = Quadratic(8)
NO_NEW_REFERENCE = zolk.Katyusha(1e6, 1, batch_size=2, p=1e-12)


class Clock:
    def __init__(self):
        self.now = 0.0

    def __call__(self):
        return self.now

    def slowed(self, f, seconds):
        def slow(*arguments):
            self.now += seconds(*arguments)
            return f(*arguments)

        return slow


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(timing, "perf_counter", clock := Clock())
    return clock


@pytest.mark.parametrize("max_iter", [None, 1, 40])
def test_the_set_up_is_left_out(clock, max_iter):
    f = clock.slowed(lambda x, shift: F(x) + shift, lambda *_: 1e-4)
    found = timing.iteration(f, F.x0, 2.0, method=NO_NEW_REFERENCE, max_iter=max_iter)
    assert (found.seconds, found.evaluations) == pytest.approx((3e-4, 3))
    assert found.overhead == pytest.approx(0, abs=1e-12)
    assert str(found).startswith("An iteration takes 300 us and 3 evaluations.")


def test_the_overhead_is_all_that_is_not_f(clock):
    f, callback = clock.slowed(F, lambda _: 1e-4), clock.slowed(id, lambda _: 5e-4)
    method = zolk.Katyusha(1e6, 1, "full")
    found = timing.iteration(f, F.x0, method=method, callback=callback, max_iter=10)
    own = 9 * 5e-4 / 10  # The first of the ten begins at x0, which has had its callback.
    assert (found.seconds, found.evaluations) == pytest.approx((9e-4 + own, 9))
    assert found.overhead == pytest.approx(own)


@pytest.mark.parametrize("batched", [False, True])
def test_bare_calls_have_the_sizes_of_the_runs_batches_and_samples(clock, batched):
    data = Regression(8, 100)

    def f(x, index):
        return [data(row, index) for row in x] if batched else data(x, index)

    slow = clock.slowed(f, lambda x, index: 1e-5 + 1e-7 * x.size * len(index))
    options = {"method": zolk.Katyusha(data.L, 0.1, p=0.1), "batched": batched, "max_iter": 50}
    found = timing.iteration(slow, data.x0, n_samples=100, rng=0, **options)
    assert found.evaluations > 4
    assert found.overhead == pytest.approx(0, abs=1e-12)


def test_a_slow_f_gets_two_short_runs(clock):
    found = timing.iteration(clock.slowed(F, lambda _: 1.0), F.x0, method=NO_NEW_REFERENCE)
    assert found.seconds == 3
    assert clock.now == 2 * (9 + 3 + 3) + 3


@pytest.mark.parametrize("method", ["quasi-newton", "katyusha", "cma-es", NO_NEW_REFERENCE])
def test_every_method_runs_on_the_trivial_function(method):
    found = timing.iteration(None, np.zeros((2, 3)), method=method)
    assert found.evaluations >= 2
    assert found.overhead < found.seconds


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_iter": 0}, "max_iter must be"),
        ({"max_evals": 1}, "no iteration to time after its set-up. Ran out of evaluations"),
        ({"batched": True}, "fun=None is a C function"),
        ({"args": np.ones(3)}, "fun=None is a C function"),
        ({"workers": 2}, r"iteration\(\) takes no workers"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        timing.iteration(None, np.zeros(3), **options)
