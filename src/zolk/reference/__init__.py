"""The methods in plain numpy, to read and to check the compiled ones.

With the paper's methods, `minimize` evaluates the same points as `zolk.minimize`, up to rounding.
With the default it takes the same first steps. It shares the argument checks, and runs no compiled
zolk code.
"""

from zolk.reference._minimize import minimize

__all__ = ["minimize"]
