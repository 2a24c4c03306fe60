"""Run the README's example on the wheel in dist/, and on an install from this repository's URL.

Run `python -m zolk check` and `bench` on the wheel, with numpy alone. Then use each extra's feature
with nothing but that extra installed, so that the many packages of the tests cannot hide a
dependency that it lacks. Each gets a new environment outside the checkout.
"""

import os
import re
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# Those for working on zolk have the targets of the Makefile as their tests.
DEVELOPMENT = {"bench", "docs", "lint", "peers", "test"}
PRELUDE = """
import os, runpy, time, zolk
os.environ.update(MPLBACKEND="Agg", PATH="")  # as in a slim container
def f(x):
    return ((x - 1) ** 2).sum()
"""
FEATURES = {
    "parallel": """
parent = os.getpid()
def stuck(x):
    return f(x) if os.getpid() == parent else time.sleep(600)
assert not zolk.minimize(stuck, [0, 0], workers=2, max_time=2).success
print(zolk.minimize(f, [0, 0], workers=2).success)
""",
    "dask": """
from distributed import Client
with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
    print(zolk.minimize(f, [0, 0], workers=client).success)
""",
    "progress": "print(zolk.minimize(f, [0, 0], progress=True).success)",
    "plot": """
axes = zolk.plot.convergence({"_run": zolk.minimize(f, [0, 0], trace=True)})
axes.figure.savefig("plot.png")
print(axes.get_legend().texts[0].get_text() == "_run")
""",
    "scipy": """
from scipy.optimize import minimize
budget = {"type": "eq", "fun": lambda x: x.sum() - 1}
print(minimize(f, [0, 0], method=zolk.scipy_method, constraints=budget).success)
""",
    "examples": f"""
for script in {sorted(map(str, ROOT.glob("examples/*.py")))!r}:
    runpy.run_path(script)
print(True)
""",
}


def check(requirement, code, expected, commands=()):
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        subprocess.run([python, "-m", "pip", "install", "--quiet", requirement], check=True)
        printed = subprocess.check_output([python, "-I", "-c", code], cwd=folder, text=True)
        for command in commands:
            subprocess.run([python, "-I", "-m", "zolk", command], cwd=folder, check=True)
    if printed.splitlines()[-1:] != [expected]:
        raise SystemExit(f"{requirement} printed {printed!r}, and not {expected!r}")
    print(f"{requirement}: {expected}")


if __name__ == "__main__":
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    expected = code.rpartition("# ")[2].strip()
    (wheel,) = ROOT.glob("dist/*.whl")
    check(wheel, code, expected, commands=["check", "bench"])
    check(f"git+{ROOT.as_uri()}", code, expected)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for extra in sorted(project["optional-dependencies"].keys() - DEVELOPMENT):
        check(f"{wheel}[{extra}]", PRELUDE + FEATURES[extra], expected="True")
