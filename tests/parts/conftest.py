import importlib.util
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import zolk

SETUP = """
import sys, setuptools
from Cython.Build import cythonize
extension = setuptools.Extension("harness", ["harness.pyx"], extra_compile_args=["-O0"])
setuptools.setup(ext_modules=cythonize(extension, include_path=[sys.argv.pop()]))
"""


@pytest.fixture(scope="session")
def harness(tmp_path_factory):
    """harness.pyx, compiled against the installed zolk as someone else's extension would be."""
    folder = tmp_path_factory.mktemp("harness")
    shutil.copy(Path(__file__).with_name("harness.pyx"), folder)
    build = ["build_ext", "--inplace", Path(zolk.__file__).parent.parent]
    subprocess.run([sys.executable, "-c", SETUP, *build], cwd=folder, check=True)
    library = folder / f"harness{sysconfig.get_config_var('EXT_SUFFIX')}"
    module = importlib.util.module_from_spec(
        spec := importlib.util.spec_from_file_location("harness", library)
    )
    spec.loader.exec_module(module)
    return module
