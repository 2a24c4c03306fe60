"""The gradient estimators. Other modules see only the interface in gradient.pxd."""

include "interface.pxi"
include "stencil.pxi"

# An estimate is made in this order. No part writes to one before it.
include "table.pxi"
include "witness.pxi"
include "noise.pxi"
include "intervals.pxi"
include "search.pxi"
include "differences.pxi"
include "bias.pxi"

# What saves evaluations
include "sample.pxi"
include "active_set.pxi"
include "secant.pxi"
include "inference.pxi"

include "adaptive.pxi"
include "constant.pxi"
