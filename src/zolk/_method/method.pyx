"""The methods, which put the other parts together, and the parts that make their decisions."""

include "incumbent.pxi"
include "stationarity.pxi"
include "base.pxi"

# The self-tuning methods
include "trust_region.pxi"
include "tolerance.pxi"
include "termination.pxi"
include "interpolation.pxi"
include "search.pxi"
include "line_search.pxi"
include "eigen.pxi"
include "basis.pxi"
include "recent.pxi"
include "curvature_check.pxi"
include "invariants.pxi"
include "tuned.pxi"
include "sample_control.pxi"
include "sampled.pxi"

# The methods with given constants
include "fixed_termination.pxi"
include "fixed.pxi"
include "interleaved.pxi"
