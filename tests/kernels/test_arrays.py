"""The quick readers of small arrays agree with numpy, and leave all that is unusual to it."""

import numpy as np
import pytest

from zolk._kernels.part import clipped, finite_copy, open_box


@pytest.mark.parametrize("value", [[1, 2.5], (np.float64(3), -1), np.ones((2, 3)), np.ones(())])
def test_a_copy_is_numpys(value):
    array = finite_copy(value)
    np.testing.assert_array_equal(array, np.array(value, float), strict=True)
    assert array is not value


@pytest.mark.parametrize(
    "value",
    [
        *([1, np.nan], [np.inf], [None], [True], [10**400], [[1.0]], ["1"], 1.0),
        *(np.ones(4)[::2], np.ones(2, ">f8"), np.ones(2, np.float32), np.ma.ones(2)),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_an_unusual_array_is_left(value):
    assert finite_copy(value) is None


def test_boxes():
    np.testing.assert_array_equal(open_box((0, None), 2), [[0, 0], [np.inf, np.inf]])
    np.testing.assert_array_equal(open_box([(None, 1), (2, 3.5)], 2), [[-np.inf, 2], [1, 3.5]])
    unusual = [None, [], [(0, 1)], (1, 1), (0, np.nan), (0, 1, 2), ([0, 0], [1, 1]), [(0, 1), 2]]
    assert [open_box(bounds, 2) for bounds in unusual] == [None] * len(unusual)


@pytest.mark.parametrize("step", [1, 2])
def test_clipping(step):
    x, lower = np.linspace(-2, 2, 8)[::step], np.full(8 // step, -1.0)
    np.testing.assert_array_equal(clipped(x, lower, -lower), x.clip(-1, 1))
