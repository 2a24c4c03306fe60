"""SciPy's own tests of its minimisers and of `curve_fit`, with zolk in the place of each method."""

import os
import re
import subprocess
import sys

import pytest
import scipy
from support import ROOT

LEAST_PASSES = {  # so that the plugin cannot skip or excuse them all
    "optimize": 350,
    "minpack": 38,
    "slsqp": 25,
    "cobyla": 5,
    "cobyqa": 7,
    "tnc": 10,
    "trustregion": 6,
    "minimize_constrained": 14,
    "constraint_conversion": 6,
}


@pytest.mark.skipif(not scipy.__version__.startswith("1.17."), reason="lists SciPy 1.17's tests")
@pytest.mark.parametrize("name", LEAST_PASSES)
def test_all_pass_but_the_known_differences(name, tmp_path):
    module = f"scipy.optimize.tests.test_{name}"
    command = [sys.executable, "-m", "pytest", "-q", "--tb=native", "--assert=plain"]
    command += ["-p", "no:cacheprovider", "-p", "scipy_suite.swap", "--pyargs", module]
    paths = os.pathsep.join([os.environ.get("PYTHONPATH", ""), str(ROOT / "tests")])
    environment = os.environ | {"PYTHONPATH": paths, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-5000:]
    assert int(re.search(r"(\d+) passed", done.stdout)[1]) >= LEAST_PASSES[name]
