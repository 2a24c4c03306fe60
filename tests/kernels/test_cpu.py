import os
import subprocess

from support import python_command, run_python

from zolk._kernels.part import SUPPORTED

RUNS = """
    import hashlib, numpy as np, zolk
    from zolk import prox
    from zolk._kernels.part import LOADED

    def f(x):
        return (np.diff(x) ** 2).sum() + ((x - np.arange(len(x)) % 3) ** 2).sum()

    digest = hashlib.sha256()
    for d in (1, 7, 8, 133, 300):
        ramp = np.linspace(0.1, 1, d)
        terms = prox.Box(0, 1.5) + prox.SquaredL2(), prox.L1(ramp) + prox.Box(-ramp), prox.Simplex()
        for term in terms:
            for method in (
                zolk.Katyusha(10, 2), zolk.Katyusha(10, 2, sampling="sphere"), zolk.SVRG(10),
                "katyusha", "quasi-newton", "cma-es",
            ):
                r = zolk.minimize(f, ramp, method=method, prox=term, max_evals=8 * d + 40, rng=0)
                digest.update(r.x.tobytes())
    print(LOADED, digest.hexdigest())
"""


def test_every_instruction_set_gives_the_same_bits():
    digests = set()
    for name in SUPPORTED:
        loaded, digest = run_python(RUNS, env=os.environ | {"ZOLK_CPU": name}).split()
        assert loaded == name
        digests.add(digest)
    assert len(digests) == 1


def test_an_unknown_instruction_set_is_refused():
    environment = os.environ | {"ZOLK_CPU": "mmx"}
    done = subprocess.run(python_command("import zolk"), env=environment, capture_output=True)
    assert b"ZOLK_CPU='mmx' is not usable" in done.stderr
