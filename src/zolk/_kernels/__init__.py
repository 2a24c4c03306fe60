"""Vector kernels and the memory they work on. The instruction set is chosen here."""

import importlib
import os

from zolk._kernels.cpu import supported

ACTIVE = os.environ.get("ZOLK_CPU") or supported()[-1]
if ACTIVE not in supported():
    raise ImportError(f"ZOLK_CPU={ACTIVE!r} is not usable here; choose from {supported()}")

TABLE: object = importlib.import_module(f"zolk._kernels.vector_{ACTIVE}").table
