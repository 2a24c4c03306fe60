import gc
import os
import signal
import sys
import tarfile
from pathlib import Path

import pytest

# Test workers already fill the cores, and threads in BLAS could change the bits of a sum.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# The tests save thousands of checkpoints, and each save would wait for the disk.
if sys.platform == "linux" and os.access("/dev/shm", os.W_OK):
    memory = os.statvfs("/dev/shm")  # It must have room, and run the extensions that tests build.
    if memory.f_bavail * memory.f_frsize > 2**31 and not memory.f_flag & os.ST_NOEXEC:
        os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", "/dev/shm")


def pytest_configure():
    # A suite that was started in the background inherits a SIGINT that is ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    gc.freeze()  # Or every full collection walks all the libraries that the tests import.


@pytest.fixture(params=["katyusha", "quasi-newton"])
def method(request):
    return request.param


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    """The folder of the sample checkpoints in each bundle, by the bundle's name."""
    folders = {}
    for path in Path(__file__).parent.glob("data/v*.tar.xz"):
        name = path.name.removesuffix(".tar.xz")
        folders[name] = tmp_path_factory.mktemp(name)
        with tarfile.open(path) as bundle:
            for member in bundle:
                (folders[name] / member.name).write_bytes(bundle.extractfile(member).read())
    return folders
