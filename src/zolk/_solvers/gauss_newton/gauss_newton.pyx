"""Fits: the model of the residuals, and the parts with which the default's loop uses it."""

# What is known of the residuals
include "jacobian.pxi"
include "curved.pxi"
include "model.pxi"
include "redundancy.pxi"

# The parts of the stages of a fit, and the solver that joins them
include "estimator.pxi"
include "region.pxi"
include "model_check.pxi"
include "recorder.pxi"
include "roughness.pxi"
include "axes.pxi"
include "wide.pxi"
include "fit.pxi"
