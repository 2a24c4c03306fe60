"""Optional dependencies, imported when they are first used."""

from __future__ import annotations

import importlib
from typing import Any


def require(module: str, feature: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"{feature} needs {package}: pip install {package}, or install zolk[{extra}]"
        ) from error
