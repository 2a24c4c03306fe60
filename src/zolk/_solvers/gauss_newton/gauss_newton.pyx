"""Fits: the model of the residuals, the Levenberg-Marquardt method, and its fall-back."""

# What is known of the residuals
include "jacobian.pxi"
include "curved.pxi"
include "model.pxi"
include "redundancy.pxi"

# The Levenberg-Marquardt method
include "differences.pxi"
include "step.pxi"
include "termination.pxi"
include "model_check.pxi"
include "roughness.pxi"
include "loop.pxi"

# Its fall-back
include "recorder.pxi"
include "axes.pxi"
include "wide.pxi"
include "careful.pxi"
