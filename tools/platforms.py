"""Build and test zolk on other platforms, all on one Debian or Ubuntu machine with x86-64.

It installs Debian's packages with apt-get, Pythons with micromamba, and wheels with uv, and keeps
all but the first under build/platforms. `make platforms` runs it.
"""

import argparse
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
HOME = ROOT / "build" / "platforms"
TOOLS = Path(sys.executable).parent
TESTS = ["kernels", "reference", "run", "many", "oracle"]


def run(*command, **options):
    return subprocess.run([*map(str, command)], check=True, stdin=subprocess.DEVNULL, **options)


def output(*command, **options):
    return run(*command, stdout=subprocess.PIPE, text=True, **options).stdout


def quietly(*command, **options):
    try:
        output(*command, stderr=subprocess.STDOUT, **options)
    except subprocess.CalledProcessError as error:
        print(error.stdout)
        raise


def write_script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def install_debian(packages):
    query = ["dpkg-query", "--show", "--showformat=${db:Status-Status}\n", *packages]
    states = subprocess.run(query, capture_output=True, text=True).stdout.split()
    if states != ["installed"] * len(packages):
        apt = ["sudo"] * bool(os.geteuid()) + ["env", "DEBIAN_FRONTEND=noninteractive", "apt-get"]
        run(*apt, "update", "-qq")
        run(*apt, "install", "-qq", "--yes", "--no-install-recommends", *packages)


class Platform:
    """One that this machine runs by itself, so that pip builds zolk as it would for a user."""

    debian = ()
    conda = ("python=3.13",)
    pins = ()
    compiler = ()  # variables of the environment
    tests = TESTS

    def __init__(self, name):
        self.name, self.home = name, HOME / name
        self.prefix, self.build_dir = self.home / "python", self.home / "build"
        self.python = self.prefix / "bin" / "python"

    def provide(self):
        if self.debian:
            install_debian(self.debian)
        if not (self.prefix / "conda-meta" / "complete").exists():
            shutil.rmtree(self.prefix, ignore_errors=True)
            create = ["create", "--quiet", "--yes", "--override-channels", "-c", "conda-forge"]
            run("micromamba", *create, "--prefix", self.prefix, *self.conda)
            (self.prefix / "conda-meta" / "complete").touch()
        self.adapt()
        group = ROOT / "pyproject.toml:platform"
        self.install("--only-binary", ":all:", "--group", group, *self.pins)

    def adapt(self):
        """Make its Python fit to run here."""

    def install(self, *what, **options):
        run(TOOLS / "uv", "pip", "install", "--quiet", *self.destination(), *what, **options)

    def destination(self):
        return ["--python", self.python]

    def build(self):
        self.install("--no-deps", "--reinstall", ROOT, env=os.environ | dict(self.compiler))

    def call(self, *arguments):
        run(self.python, *arguments, cwd=ROOT)

    def test(self, selection):
        folders = [f"tests/{folder}" for folder in self.tests]
        workers = f"--numprocesses={os.cpu_count()}"
        self.call("-m", "pytest", "-qrsfE", workers, "--dist=worksteal", *selection or folders)

    def commands(self):
        self.call("-m", "zolk", "check")
        self.call("-m", "zolk", "bench", "10", "1000")

    def exchange(self):
        """Have it write checkpoints and the bits of some runs, and check both on this machine."""
        folder = (self.home / "exchange").relative_to(ROOT)
        self.call("tests/exchange.py", "write", folder)
        run(sys.executable, "tests/exchange.py", "read", folder, cwd=ROOT)


class Clang(Platform):
    debian = ("clang", "lld")
    compiler = (("CC", "clang"), ("CC_LD", "lld"))


class OldLinux(Platform):
    """The wheel from the sdist, for glibc 2.17, on the oldest Python and numpy that zolk takes."""

    conda = ("python=3.11", "sysroot_linux-64=2.17")
    pins = ("numpy==1.26.*",)
    tests = ("kernels", "reference")

    def build(self):
        root, dist = self.prefix / "x86_64-conda-linux-gnu" / "sysroot", self.home / "dist"
        # A wheel needs the glibc that it was linked with. cibuildwheel uses an old image for that.
        flags = {"CFLAGS": f"--sysroot={root}", "LDFLAGS": f"-B{root}/usr/lib64 -L{root}/lib64"}
        shutil.rmtree(dist, ignore_errors=True)
        build = [TOOLS / "uv", "build", "--python", self.python, "--out-dir", dist, ROOT]
        quietly(*build, env=os.environ | flags)
        (wheel,) = dist.glob("*.whl")
        audit = output(TOOLS / "auditwheel", "show", wheel)
        if not re.search(r'tag:\s+"manylinux_2_(5|12|17)_', audit):
            sys.exit(audit)
        self.install("--no-deps", "--reinstall", wheel)


class FreeThreaded(Platform):
    conda = ("python-freethreading=3.14",)

    def test(self, selection):
        super().test(selection)
        self.call("-m", "bench", "threads")


class Foreign(Platform):
    """One whose Python needs an emulator. Meson builds for it with this machine's Cython."""

    triple = wheels = machine = packages = ""

    def destination(self):
        target = ["--target", self.prefix / self.packages, "--python-platform", self.wheels]
        return [*target, "--python", sys.executable, "--python-version", "3.13"]

    def build(self):
        site, cross = self.prefix / self.packages, self.home / "cross.ini"
        cross.write_text(
            f"[binaries]\nc = '{self.triple}-gcc'\nar = '{self.triple}-ar'\n"
            f"python = '{self.python_for_meson()}'\npkg-config = 'pkg-config'\n"
            f"[properties]\npkg_config_libdir = '{site}/numpy/_core/lib/pkgconfig'\n"
            f"[host_machine]\nendian = 'little'\n{self.machine}\n"
        )
        places = [f"-Dpython.{kind}libdir={site}" for kind in ("plat", "pure")]
        settings = ["--cross-file", cross, "-Dpython.bytecompile=-1", *places]
        quietly(TOOLS / "meson", "setup", "--reconfigure", *settings, self.build_dir, ROOT)
        shutil.rmtree(site / "zolk", ignore_errors=True)
        quietly(TOOLS / "meson", "install", "-C", self.build_dir)

    def python_for_meson(self):
        return self.python


class Arm(Foreign):
    debian = ("gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross", "qemu-user", "pkgconf")
    conda = ("--platform", "linux-aarch64", "python=3.13", "libstdcxx")
    triple, wheels = "aarch64-linux-gnu", "aarch64-manylinux_2_28"
    machine = "system = 'linux'\ncpu_family = 'aarch64'\ncpu = 'aarch64'"
    packages = "lib/python3.13/site-packages"

    def adapt(self):
        # Python takes this script for itself, so its child processes are emulated too.
        self.python.unlink()
        real, libraries = (shlex.quote(str(self.prefix / p)) for p in ("bin/python3.13", "lib"))
        qemu = f"{shutil.which('qemu-aarch64')} -cpu neoverse-n1"  # A test may empty the PATH.
        qemu += f" -L /usr/{self.triple} -E LD_LIBRARY_PATH={libraries}"
        # With GLib's own allocator, qemu can hang in the fork of a process that has threads.
        settings = "export ZOLK_EMULATED=1 G_SLICE=always-malloc"
        write_script(self.python, f'{settings}\nexec {qemu} -0 "$0" {real} "$@"')

    def build(self):
        super().build()
        library = self.build_dir / "src" / "zolk" / "libvector_baseline.a"
        check_neon(output(f"{self.triple}-objdump", "--disassemble", library))


def check_neon(assembly):
    """Each kernel that has a loop of its own works on pairs of doubles, and none fuses."""
    code = dict(re.findall(r"_6vector_(\w+)>:\n(.*?)\n\n", assembly + "\n\n", re.DOTALL))
    kernels = "any_dot any_weighted_dot axpy add_products first_loop second_loop descend katyusha"
    more = "short_ridge long_ridge rotate multiply couple to_sphere along add_direction draw_block"
    for name in [*kernels.split(), *more.split()]:
        if not re.search(r"fmul\s+v\d+\.2d", code[name]):
            sys.exit(f"The kernel {name} does not use NEON.")
    if fused := re.search(r"\b(fml[as]|fn?m(add|sub))\b", assembly):
        sys.exit(f"The kernels have a fused instruction, {fused[0]}.")


class Windows(Foreign):
    debian = ("gcc-mingw-w64-x86-64-win32", "wine", "wine64", "pkgconf")
    conda = ("--platform", "win-64", "python=3.13")
    triple, wheels = "x86_64-w64-mingw32", "x86_64-pc-windows-msvc"
    machine = "system = 'windows'\ncpu_family = 'x86_64'\ncpu = 'x86_64'"
    packages = "Lib/site-packages"

    def adapt(self):
        # numpy needs functions that Wine's own C runtime lacks, and Wine's WMI can hang.
        wine = (
            f"WINEPREFIX={shlex.quote(str(self.home / 'wine'))} WINEDEBUG=-all "
            "WINEDLLOVERRIDES='ucrtbase=n,b;mscoree=;mshtml=' wine"
        )
        run("sh", "-c", f"{wine} winecfg -v win10")
        (self.prefix / self.packages / "wine.pth").write_text(
            "import sys; sys.modules['_wmi'] = None\n"
        )
        self.python.parent.mkdir(exist_ok=True)
        exe = shlex.quote(str(self.prefix / "python.exe"))
        write_script(self.python, f'ZOLK_EMULATED=1 {wine} {exe} "$@"')

    def python_for_meson(self):
        """Meson asks Python for its folders, and needs them as this machine names them."""
        script = self.home / "python-for-meson"
        translate = r"sed -e 's,[Zz]:\\\\,/,g' -e 's,\\\\,/,g' -e 's,/Include,/include,g'"
        write_script(script, f'{shlex.quote(str(self.python))} "$@" | {translate}')
        return script

    def call(self, *arguments):
        # Under Wine, Python cannot write to a file or a terminal that it inherits.
        piped = ["bash", "-o", "pipefail", "-c", '"$@" 2>&1 | cat', "-"]
        run(*piped, self.python, *arguments, cwd=ROOT)


PLATFORMS = {
    "clang": Clang,
    "old-linux": OldLinux,
    "free-threaded": FreeThreaded,
    "windows": Windows,
    "arm": Arm,
}


def check(platform, selection):
    start = time.monotonic()
    print(f"\n==== {platform.name}", flush=True)
    platform.home.mkdir(parents=True, exist_ok=True)
    try:
        platform.provide()
        platform.build()
        platform.commands()
        platform.exchange()
        platform.test(selection)
    except subprocess.CalledProcessError as error:
        print(error, flush=True)
        return False
    finally:
        print(f"==== {platform.name} took {time.monotonic() - start:.0f} s", flush=True)
    return True


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PLATFORMS, default=list(PLATFORMS))
    parser.add_argument("--tests", nargs="+", help="files or folders, in place of the usual ones")
    arguments = parser.parse_args()
    if shutil.which("micromamba") is None:
        sys.exit("This needs micromamba on the PATH, to fetch each platform's Python.")
    failed = [name for name in arguments.only if not check(PLATFORMS[name](name), arguments.tests)]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else print("All platforms passed."))


if __name__ == "__main__":
    main()
