"""The models of f's curvature, and the subproblem that turns one into a step."""
