"""Run the README's example on the wheel in dist/, and on an install from this repository's URL.

Each gets a new environment outside the checkout.
"""

import os
import re
import subprocess
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def check(requirement, code, expected):
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        subprocess.run([python, "-m", "pip", "install", "--quiet", requirement], check=True)
        printed = subprocess.check_output([python, "-I", "-c", code], cwd=folder, text=True)
    if printed.strip() != expected:
        raise SystemExit(f"{requirement} printed {printed!r}, and not {expected!r}")
    print(f"{requirement}: {expected}")


if __name__ == "__main__":
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    code = re.search(r"```python\n(.*?)```", readme, re.DOTALL)[1]
    (wheel,) = ROOT.glob("dist/*.whl")
    for requirement in (wheel, f"git+{ROOT.as_uri()}"):
        check(requirement, code, expected=code.rpartition("# ")[2].strip())
