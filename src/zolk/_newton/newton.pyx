"""The models of f's curvature, and the subproblem that turns one into a step."""

include "model.pxi"
include "pattern.pxi"
include "band.pxi"
include "lbfgs.pxi"
include "newton_cg.pxi"
include "subproblem.pxi"
