"""How f gets evaluated: a method posts probes, and an oracle fills in their values."""

cimport numpy as cnp

cnp.import_array()

include "lengths.pxi"
include "ties.pxi"
include "terms.pxi"
include "loss.pxi"
include "residuals.pxi"
include "probes.pxi"
include "trap.pxi"
include "oracles.pxi"
include "batches.pxi"
include "room.pxi"
include "relay.pxi"
