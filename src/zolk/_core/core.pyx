"""The driver of one run, and lanes that solve one problem after another, alone or in step."""

cimport numpy as cnp

cnp.import_array()

include "driver.pxi"
include "lane.pxi"
include "convoy.pxi"
