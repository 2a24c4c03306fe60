"""What solvers measure and share. Other modules see only the interfaces in models.pxd."""

# The noise in f
include "noise/table.pxi"
include "noise/noise_probe.pxi"
include "noise/level.pxi"

# Gradients, by finite differences
include "gradient/interface.pxi"
include "gradient/stencil.pxi"
include "gradient/response.pxi"
include "gradient/intervals.pxi"
include "gradient/interval_search.pxi"
include "gradient/differences.pxi"
include "gradient/bias.pxi"
include "gradient/curvature_sample.pxi"
include "gradient/active_set.pxi"
include "gradient/secant.pxi"
include "gradient/inference.pxi"
include "gradient/adaptive.pxi"
include "gradient/constant.pxi"

# Models of the Hessian, and the subproblem that turns one into a step
include "curvature/interface.pxi"
include "curvature/pattern.pxi"
include "curvature/band.pxi"
include "curvature/lbfgs.pxi"
include "subproblem/newton_cg.pxi"
include "subproblem/subproblem.pxi"

# The search along that step
include "steps/interpolation.pxi"
include "steps/search.pxi"
include "steps/line_search.pxi"

# What every solver is
include "incumbent.pxi"
include "method.pxi"
