"""The paper's methods in plain numpy, to read beside it and to check the compiled ones.

With the same arguments, `minimize` evaluates the same points as `zolk.minimize`, up to
rounding. It shares the argument checks, and runs no compiled zolk code.
"""

from zolk.reference._minimize import minimize

__all__ = ["minimize"]
