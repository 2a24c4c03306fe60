"""A pytest plugin that puts zolk behind SciPy's `minimize` and `curve_fit`.

A test that never makes such a call is skipped. One that fails as `differences.py` foretells is an
expected failure, and any other failure stands.
"""

import linecache
import re
import traceback

import pytest
from scipy import optimize
from scipy_suite.differences import DIFFERENCES

import zolk

scipys_minimize = optimize.minimize
calls = []


def minimize(fun, x0, args=(), method=None, *more, **keywords):
    if not callable(method):
        calls.append(method)
        method = zolk.scipy_method
    return scipys_minimize(fun, x0, args, method, *more, **keywords)


def curve_fit(*args, **keywords):
    calls.append("curve_fit")
    return zolk.curve_fit(*args, rng=0, **keywords)


optimize.minimize = optimize._minimize.minimize = minimize
optimize.curve_fit = optimize._minpack_py.curve_fit = curve_fit


def reason_for(item, error):
    frame = [at for at in traceback.extract_tb(error.tb) if at.filename == str(item.path)][-1]
    statement = linecache.getlines(frame.filename)[frame.lineno - 1 : frame.end_lineno]
    text = f"{item.name} {statement} {error.exconly()}"
    for reason, tests in DIFFERENCES.items():
        pattern = tests.get(item.originalname)
        if pattern is not None and re.search(pattern, text):
            return reason
    return None


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if call.when == "setup":
        calls.clear()
    elif call.when == "call" and not calls and not report.skipped:
        report.outcome, report.longrepr = "skipped", (__file__, 0, "It does not call zolk.")
    elif report.failed and call.excinfo and (reason := reason_for(item, call.excinfo)):
        report.outcome, report.wasxfail = "skipped", reason
    return report
