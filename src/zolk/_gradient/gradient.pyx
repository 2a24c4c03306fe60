"""The gradient estimators. Other modules see only the interface in gradient.pxd."""

include "interface.pxi"

# What an estimator knows
include "derivatives.pxi"
include "noise.pxi"
include "intervals.pxi"

# How it finds out
include "table.pxi"
include "forward.pxi"
include "stencil.pxi"
include "central.pxi"
include "bias.pxi"

# How it saves evaluations
include "sample.pxi"
include "active_set.pxi"
include "secant.pxi"
include "inference.pxi"
include "witness.pxi"

include "stages.pxi"
include "adaptive.pxi"
include "constant.pxi"
