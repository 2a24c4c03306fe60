"""The three ways in: `minimize`, `Solver` and `scipy_method`."""
