import os

import pytest

# Test workers already fill the cores, and threads in BLAS could change the bits of a sum.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=["katyusha", "katyusha-qn"])
def method(request):
    return request.param
