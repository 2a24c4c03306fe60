"""Write sample checkpoints for a new format version. Those of older versions stay."""

from pathlib import Path

import numpy as np

import zolk
from zolk._run.archive import VERSION

METHODS = {"katyusha-qn": "katyusha-qn", "katyusha": "katyusha", "fixed": zolk.Katyusha(22, 1)}
OPTIONS = {
    "x0": np.zeros(16),
    "bounds": (-2, 2),
    "prox": zolk.prox.L1(0.5),
    "trace": True,
    "rng": 0,
}


def f(x):
    return 2.5 * (np.diff(x) ** 2).sum() + ((x - np.linspace(-4, 3, 16)) ** 2).sum()


if __name__ == "__main__":
    for name, method in METHODS.items():
        path = Path(__file__).with_name(f"v{VERSION}-{name}.zolk")
        if not path.exists():
            zolk.minimize(f, method=method, max_evals=150, checkpoint=path, **OPTIONS)
