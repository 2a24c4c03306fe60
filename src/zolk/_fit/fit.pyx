"""The parts that make use of residuals, and the covariance of an answer."""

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

# The covariance
include "face.pxi"
include "whitening.pxi"
include "covariance.pxi"
include "curvatures.pxi"
include "assessed.pxi"
