"""Problems with hundreds or thousands of variables, for a few evaluations each.

No constant of zolk was chosen on these. Each function makes one instance from a generator.
"""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

import zolk
from zolk import prox


@dataclasses.dataclass
class Task:
    """`mean` is f. If there is a `sample`, solvers get only `sample(x, rng)`, whose mean that is.

    `unit` is the size of a variable, which only the tuning of the baselines may know.
    """

    mean: Callable
    x0: np.ndarray
    term: prox.Term = dataclasses.field(default_factory=lambda: prox.SquaredL2(0))
    sample: Callable | None = None
    unit: float = 1.0
    floor: float | None = None
    budgets: tuple[float, ...] = (0.25, 1, 4, 16)  # in evaluations for each variable

    def f(self, x, seed=None):
        return self.mean(x) if self.sample is None else self.sample(x, np.random.default_rng(seed))

    def gap(self, x):
        """The share of the first gap that x leaves."""
        first, value = (self.mean(point) + self.term(point) for point in (self.x0, x))
        return np.clip(np.nan_to_num((value - self.least) / (first - self.least), nan=9), 1e-5, 9)

    @functools.cached_property
    def least(self):
        if self.floor is not None:
            return self.floor
        return zolk.minimize(self.mean, self.x0, prox=self.term, tol=1e-4, rng=0).fun


def mirror(rng):
    """The strokes of 256 actuators, in metres, that flatten a wavefront of some 100 nm"""
    places = np.linspace(0, 1, 600)[:, None]
    influence = np.exp(-(((places - np.linspace(0, 1, 256)) * 220) ** 2))
    wavefront = influence @ rng.normal(0, 4e-8, 256)

    def loss(x):
        return 1 - abs(np.exp(2j * np.pi * (influence @ x - wavefront) / 6e-7).mean()) ** 2

    return Task(loss, np.zeros(256), prox.Box(-1e-6, 1e-6), unit=1e-7, floor=0)


def phases(rng):
    """A signal of 300 entries in 60 groups, few of them active, from magnitudes alone"""
    signal = np.repeat(rng.random(60) < 0.2, 5) * rng.normal(size=300)
    A = rng.normal(size=(900, 300)) / 30
    magnitudes = np.hypot(A @ signal, 0.05)
    x0 = 0.5 * signal + 0.3 * rng.normal(size=300)

    def loss(x):
        return ((np.hypot(A @ x, 0.05) - magnitudes) ** 2).sum()

    return Task(loss, x0, prox.GroupL2(0.1, np.arange(300) // 5))


def staircase(rng):
    """A profile of 400 points with a few jumps, from Poisson counts along random rays"""
    profile = np.repeat(rng.uniform(0, 1, 8), 50)
    rays = (rng.random((500, 400)) < 0.03) / 6
    counts = rng.poisson(50 * np.exp(-rays @ profile)) / 50

    def loss(x):
        depth = rays @ x
        return (np.exp(-depth) + counts * depth).sum()

    return Task(loss, np.full(400, 0.5), prox.TotalVariation(0.02))


def sparse(rng):
    """A lasso with 500 correlated features, from minibatches of 100 among 4,000 records"""
    A = rng.normal(size=(4000, 500))
    A[:, 1:] = 0.4 * A[:, :-1] + 0.9 * A[:, 1:]
    y = A[:, rng.choice(500, 20, replace=False)] @ rng.normal(size=20) + 0.3 * rng.normal(size=4000)
    gram, moments, squares = A.T @ A / 4000, A.T @ y / 4000, y @ y / 4000

    def batch(x, rng):
        rows = rng.integers(4000, size=100)
        return np.mean((A[rows] @ x - y[rows]) ** 2) / 2

    def mean(x):
        return (x @ gram @ x + squares) / 2 - moments @ x

    return Task(mean, np.zeros(500), prox.L1(0.05), batch)


def portfolio(rng):
    """The weights of 200 assets, on a simplex, for an exponential utility over 256 scenarios"""
    returns = rng.normal(size=(3000, 5)) @ rng.normal(0.05, 0.1, (5, 200))
    returns += rng.normal(0.05, 0.05, 200) + 0.1 * rng.standard_t(6, (3000, 200))

    def loss(x, rows=slice(None)):
        return np.exp(-3 * returns[rows] @ x).mean()

    def batch(x, rng):
        return loss(x, rng.integers(3000, size=256))

    return Task(loss, np.full(200, 1 / 200), prox.Simplex(), batch, unit=0.03)


def pendulums(rng):
    """The 288 gains that hold 12 linked pendulums up, from 6 roll-outs with limited torques"""
    springs = rng.uniform(0, 1, (12, 12)) * (rng.random((12, 12)) < 0.2)
    stiffness = np.diag((springs + springs.T).sum(axis=1)) - springs - springs.T
    starts = 0.4 * rng.normal(size=(120, 24))

    def cost(x, rows=slice(None)):
        angles, speeds = starts[rows, :12], starts[rows, 12:]
        total = 0
        for _ in range(12):
            torques = 3 * np.tanh(np.hstack([angles, speeds]) @ x.reshape(24, 12) / 3)
            speeds = speeds + 0.15 * (np.sin(angles) - angles @ stiffness + torques)
            angles = angles + 0.15 * speeds
            total = total + angles**2 + 0.1 * speeds**2 + 0.02 * torques**2
        return total.sum(axis=1).mean()

    return Task(cost, np.zeros(288), sample=lambda x, rng: cost(x, rng.integers(120, size=6)))


def factors(rng):
    """Two factors of rank 4 for a table of prices near 1e8, from 400 of its entries at a time"""
    table = rng.normal(size=(50, 4)) @ rng.normal(size=(4, 50)) + 0.1 * rng.normal(size=(50, 50))

    def errors(x):
        return (x[:200].reshape(50, 4) @ x[200:].reshape(4, 50) - 1e8 * table).ravel() ** 2

    def batch(x, rng):
        return errors(x)[rng.integers(2500, size=400)].mean()

    x0 = 5e3 * rng.normal(size=400)
    return Task(lambda x: errors(x).mean(), x0, sample=batch, unit=1e4, floor=0)


@functools.cache
def _network():
    import timm

    return timm.create_model("hf-hub:timm/resnet18.a1_in1k", pretrained=True).eval()


def scores_near(rng, rounding=lambda images: images):
    """Return ResNet-18's scores for a 32 by 32 change to a part of a photograph."""
    import torch
    from sklearn.datasets import load_sample_image

    photograph = load_sample_image(rng.choice(["china.jpg", "flower.jpg"]))
    top, left = rng.integers(40), rng.integers(250)
    part = torch.tensor(photograph[top : top + 384 : 6, left : left + 384 : 6] / 255)
    image = part.permute(2, 0, 1).float()
    config = _network().pretrained_cfg
    mean, std = (torch.tensor(config[name]).view(3, 1, 1) for name in ("mean", "std"))

    @torch.inference_mode()
    def scores(x):
        change = torch.tensor(x).float().view(3, 32, 1, 32, 1).expand(3, 32, 2, 32, 2)
        pixels = rounding((image + change.reshape(3, 64, 64)).clamp(0, 1))
        with torch.autocast("cpu", enabled=pixels.dtype == torch.bfloat16):
            return _network()(((pixels.float() - mean) / std)[None])[0].double().numpy()

    return scores


def resnet(rng):
    """A change of at most 8 / 255 that makes ResNet-18 favour the class that it ranks 100th"""
    scores = scores_near(rng)
    wanted = np.argsort(-scores(np.zeros(3072)))[99]

    def loss(x):
        z = scores(x)
        return np.logaddexp.reduce(z) - z[wanted]

    box = prox.Box(-8 / 255, 8 / 255)
    return Task(loss, np.zeros(3072), box, unit=0.03, floor=0, budgets=(1 / 16, 1 / 8, 0.25, 0.5))


KINDS = {
    kind.__name__: kind
    for kind in (mirror, phases, staircase, resnet, sparse, portfolio, pendulums, factors)
}
