"""Whatever the objective and the arguments: no crash, no hang, and the promises hold."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import zolk
from zolk import prox

MAGNITUDES = st.sampled_from([1e-300, 1e-30, 1e-8, 1.0, 1.0, 1.0, 1e8, 1e30, 1e300])
NUMBERS = st.floats(-3, 3) | st.floats(-1e300, 1e300)
SHAPES = [
    lambda x, noise: ((x - 1) ** 2).sum(),
    lambda x, noise: ((x - 1) ** 2).sum() + noise,
    lambda x, noise: ((x - 1) ** 2).sum() if noise < 0.5 else np.nan,
    lambda x, noise: ((x - 1) ** 2).sum() if x[0] < 0.5 else -np.inf,
    lambda x, noise: -(x @ x),
    lambda x, noise: x.sum(),
    lambda x, noise: np.abs(x - 1).max(),
    lambda x, noise: np.floor(x).sum(),
    lambda x, noise: np.exp(x).sum(),
    lambda x, noise: np.sin(x).prod(),
    lambda x, noise: 0.0,
]


@st.composite
def methods(draw, d):
    kind = draw(
        st.sampled_from([zolk.QuasiNewton, zolk.Katyusha, zolk.SVRG, zolk.ProjectedGradient])
    )
    if kind is zolk.QuasiNewton:
        return kind(draw(st.none() | st.integers(1, 4)))
    L = draw(st.none() | MAGNITUDES)
    return kind(
        L=L,
        batch_size=draw(st.integers(1, d) | st.just("full")),
        sampling=draw(st.sampled_from(["coordinate", "sphere"])),
        beta=draw(st.none() | MAGNITUDES),
        **({"mu_f": L / 10} if L and kind is zolk.Katyusha else {}),
    )


def terms(d):
    kinds = [prox.L1, prox.SquaredL2, prox.L2Norm, prox.TotalVariation]
    kinds += [prox.L1Ball, prox.L2Ball, prox.Simplex]
    kinds += [lambda w: prox.GroupL2(w, np.arange(d) // 2), lambda b: prox.Halfspace(1, b)]
    kinds += [lambda b: prox.Affine(np.arange(1, d + 1), b)]
    return st.none() | st.builds(lambda kind, size: kind(size), st.sampled_from(kinds), MAGNITUDES)


@st.composite
def arguments(draw):
    d = draw(st.sampled_from([1, 2, 3, 8, 13]))
    pair = st.tuples(NUMBERS | st.just(-np.inf), NUMBERS | st.just(np.inf)).map(sorted)
    return {
        "x0": np.resize(draw(st.lists(NUMBERS, min_size=1, max_size=3)), d),
        "bounds": np.resize(
            draw(st.lists(pair, min_size=1, max_size=3) | st.just([-np.inf, np.inf])), (d, 2)
        ),
        "method": draw(
            st.sampled_from(["quasi-newton", "quasi-newton", "cma-es", "subspace"]) | methods(d)
        ),
        "prox": draw(terms(d)),
        "tol": draw(st.sampled_from([0, 1e-6, 0.5])),
        "noise": draw(st.none() | st.just(0) | MAGNITUDES),
        "max_evals": draw(st.just(1500) | st.integers(1, 100)),
    }


@settings(max_examples=1500, derandomize=True, deadline=None, database=None)
@given(arguments(), st.sampled_from(SHAPES), MAGNITUDES)
def test_promises(given, shape, scale):
    seen, rng = [], np.random.default_rng(0)

    def f(x):
        with np.errstate(all="ignore"):
            seen.append((x, scale * shape(x, rng.normal())))
        return seen[-1][1]

    try:
        result = zolk.minimize(f, rng=0, **given)
    except ValueError as error:
        refusal = str(error)
    else:
        refusal = None
    if refusal is not None:
        was_projected = bool(seen) and not np.array_equal(seen[0][0], given["x0"])
        assert ("fun is" in refusal) <= len(seen) <= ("fun is" in refusal) + was_projected
        assert any(cause in refusal for cause in ("at x0", "empty", "read in two ways"))
        return
    points = np.array([x for x, _ in seen])
    assert result.nfev == len(seen) <= given["max_evals"]
    assert np.isfinite(points).all()
    assert ((given["bounds"][:, 0] <= points) & (points <= given["bounds"][:, 1])).all()
    assert (points == result.x).all(axis=1).any()
    assert np.isfinite(result.fun)
    if given["prox"] is None:  # Under noise, F is a mean of the values at x and just beside it.
        here = [value for x, value in seen if (x == result.x).all()]
        beside = [value for x, value in seen if np.allclose(x, result.x, 1e-5, 1e-5)]
        is_noisy = shape is SHAPES[1]
        assert min(beside) <= result.fun <= max(beside) if is_noisy else result.fun in here
