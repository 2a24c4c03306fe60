"""The parts that make use of residuals or nonlinear constraints, and the covariance."""

# What is known of the residuals
include "jacobian.pxi"
include "curved.pxi"
include "gauss_newton.pxi"
include "redundancy.pxi"

# The parts of the two methods of a fit, and the wrapper that joins them
include "estimator.pxi"
include "region.pxi"
include "model_check.pxi"
include "listener.pxi"
include "fitted.pxi"

# Nonlinear constraints, whose values are in the same row as residuals
include "../_sqp/program.pxi"
include "../_sqp/quadratics.pxi"
include "../_sqp/gauge.pxi"
include "../_sqp/merit.pxi"
include "../_sqp/known.pxi"
include "../_sqp/local.pxi"
include "../_sqp/step.pxi"
include "../_sqp/frame.pxi"
include "../_sqp/slopes.pxi"
include "../_sqp/table.pxi"
include "../_sqp/law.pxi"
include "../_sqp/bend.pxi"
include "../_sqp/keeper.pxi"
include "../_sqp/course.pxi"
include "../_sqp/verdict.pxi"
include "../_sqp/sequential.pxi"

# The covariance
include "face.pxi"
include "whitening.pxi"
include "covariance.pxi"
include "curvatures.pxi"
include "assessed.pxi"
include "../_sqp/active.pxi"
