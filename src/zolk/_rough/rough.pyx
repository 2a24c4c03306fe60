"""The checks before a success, the evolution strategy, and the guard that uses them."""

include "landing.pxi"

# The checks
include "smoothness.pxi"
include "look_back.pxi"

# CMA-ES
include "ranking.pxi"
include "gaussian.pxi"
include "restarts.pxi"
include "survey.pxi"
include "evolution.pxi"

include "verdict.pxi"
include "guarded.pxi"
