"""Lanes, each of which solves one problem after another, alone or in step with others."""

cimport numpy as cnp

cnp.import_array()

include "lane.pxi"
include "convoy.pxi"
