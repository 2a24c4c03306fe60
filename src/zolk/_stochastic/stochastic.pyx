"""The paper's gradient estimator and update rules, and self-tuning epochs of them."""

include "two_point.pxi"
include "stepper.pxi"
include "katyusha.pxi"
include "fused.pxi"
include "descent.pxi"
include "epochs.pxi"
include "timing.pxi"
