"""The methods in plain numpy, to read and to check the compiled ones.

With the paper's methods, `minimize` evaluates the same points as `zolk.minimize`, up to rounding,
and `compare` checks that it does. With the others it takes the same first steps, and so does
`least_squares`. They share the argument checks, and run no compiled solver.
"""

from zolk.reference._compare import Comparison, compare
from zolk.reference._least_squares import least_squares
from zolk.reference._minimize import minimize

__all__ = ["Comparison", "compare", "least_squares", "minimize"]
