"""The solvers that need only values of f, which one call of `minimize` may pass between.

The shared parts that only they use are compiled in with them, since each module adds to the import.
"""

# Shared parts
include "../_models/steps/stationarity.pxi"
include "../_models/steps/trust_region.pxi"
include "../_models/projector.pxi"
include "../_stop/termination.pxi"
include "../_stop/given_constants.pxi"
include "../_stop/eigen.pxi"
include "../_stop/basis.pxi"
include "../_stop/recent_pairs.pxi"
include "../_stop/curvature_check.pxi"
include "../_stop/smoothness.pxi"
include "../_stop/look_back.pxi"
include "../_stop/nudge.pxi"
include "../_models/noise/sample.pxi"
include "../_stop/rise_test.pxi"
include "../_stop/valley_walk.pxi"
include "../_stop/verdict.pxi"
include "../_stop/verification.pxi"

# The default method, whose loop also serves self-tuned Katyusha and fits
include "quasi_newton/invariants.pxi"
include "quasi_newton/descent.pxi"

# The paper's iteration, self-tuned and with given constants
include "katyusha/sweeps.pxi"
include "katyusha/epochs.pxi"
include "katyusha/given_constants.pxi"
include "katyusha/rolling_reference.pxi"

# CMA-ES
include "cma_es/ranking.pxi"
include "cma_es/gaussian.pxi"
include "cma_es/restarts.pxi"
include "cma_es/survey.pxi"
include "cma_es/evolution.pxi"
include "cma_es/uncertainty.pxi"
include "cma_es/candidate.pxi"
include "cma_es/averaging.pxi"

# Solvers that run another
include "finite_sum/sample_control.pxi"
include "finite_sum/growing_samples.pxi"
include "noisy.pxi"
include "guard.pxi"
