"""Sequential quadratic programming, for nonlinear constraints. loop.pxi has the loop."""

# The checks that it shares with the other solvers
include "../../_models/noise/table.pxi"
include "../../_models/projector.pxi"
include "../../_stop/smoothness.pxi"
include "../../_stop/nudge.pxi"

# The step
include "program.pxi"
include "quadratics.pxi"
include "scaling.pxi"
include "merit.pxi"
include "psi.pxi"
include "subproblem.pxi"
include "step.pxi"

# Measurements
include "frame.pxi"
include "slopes.pxi"
include "noise_levels.pxi"
include "hessian_check.pxi"

# Decisions
include "best_point.pxi"
include "trust_radius.pxi"
include "termination.pxi"
include "loop.pxi"
include "active_face.pxi"
