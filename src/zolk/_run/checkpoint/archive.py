"""The checkpoint file: a zip of a JSON header and .npy arrays, replaced atomically."""

from __future__ import annotations

import contextlib
import functools
import io
import json
import math
import os
import zipfile
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._kernels.system import files, locks
from zolk._kernels.system.interrupts import deferred_interrupt
from zolk._run.checkpoint import migration

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator
    from typing import IO

    from zolk._run.checkpoint.contents import Arrays, Header

FORMAT = "zolk-checkpoint"
VERSION = 5
_HEADER = "header.json"
_NPY_PREFIX = 12  # bytes, after which the first line break ends the header of a .npy file


def read_path(path: Any, name: str) -> str:
    try:
        real = os.path.realpath(os.fsdecode(path))
    except TypeError:
        raise TypeError(f"{name} must be a path, got {path!r}") from None
    if os.path.exists(path) and not os.path.isfile(path):  # A save would replace it.
        raise ValueError(f"{name} must be a regular file, but {path} is a folder, pipe or device")
    return real


def is_blank(path: str) -> bool:
    """Whether there is no file, or an empty one, as `tempfile` makes."""
    return not os.path.exists(path) or os.path.getsize(path) == 0


@contextlib.contextmanager
def claim(path: str) -> Iterator[None]:
    """Be the only writer of `path`. It also shows at once whether the folder can be written."""
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(locks.locked(_beside(path, "lock")))
        except locks.Busy:
            raise ValueError(
                f"checkpoint {path} is in use by another run; give each run a path of its own"
            ) from None
        except OSError as error:
            raise _unwritable(error, path) from None
        yield


def _beside(path: str, purpose: str) -> str:
    """A fixed name, so that the next run removes what a killed one has left."""
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name}.zolk-{purpose}")


@deferred_interrupt()
def write(path: str, header: Header, arrays: Arrays) -> None:
    """The caller must hold the `claim`."""
    draft = _beside(path, "draft")
    try:
        with files.create_draft(draft, path) as file:
            pack(file, header, arrays)
            file.flush()
            os.fsync(file.fileno())
        files.replace(draft, path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.remove(draft)
        if isinstance(error, OSError) and error.errno is not None:
            raise _unwritable(error, path) from None
        raise


def _unwritable(error: OSError, path: str) -> OSError:
    return OSError(error.errno, f"the checkpoint could not be written ({error.strerror})", path)


@deferred_interrupt()  # zipfile would turn it into an error of its own.
def pack(file: IO[bytes], header: Header, arrays: Arrays) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        with archive.open(_HEADER, "w") as member:  # `writestr` would look for a date.
            member.write(json.dumps({"format": FORMAT, "version": VERSION, **header}).encode())
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


@deferred_interrupt()
def read(path: str, file: IO[bytes] | None = None) -> tuple[Header, Arrays]:
    """Return the contents of a file of any known version, in the form of the current one."""
    with file or open(path, "rb") as source, blamed_on(path), zipfile.ZipFile(source) as archive:
        header = json.loads(archive.read(_HEADER))
        if header["format"] != FORMAT:
            raise ValueError("wrong format")
        if header["version"] in range(1, VERSION + 1):
            return migration.migrate(header, _arrays(archive))
        if not header["version"] > VERSION:
            raise ValueError("no such version")
    raise ValueError(
        f"checkpoint {path} has format version {header['version']}, which is newer than this "
        f"zolk's {VERSION}; upgrade zolk to open it"
    )


@contextlib.contextmanager
def blamed_on(path: str, kinds: tuple[type[Exception], ...] = (Exception,)) -> Iterator[None]:
    """Report any error in the block as damage, which can surface as nearly any kind."""
    try:
        yield
    except kinds as error:
        raise ValueError(
            f"checkpoint {path} is damaged, or is not a zolk checkpoint ({error!r}); "
            "move it away to start afresh"
        ) from error


def _arrays(archive: zipfile.ZipFile) -> Arrays:
    """Reading a member tests its checksum."""
    names = (name for name in archive.namelist() if name != _HEADER)
    parser = functools.cache(_parse_header)  # Most arrays have one header, and parsing it is slow.
    return {name.removesuffix(".npy"): _parse(archive.read(name), name, parser) for name in names}


def _parse(data: bytes, name: str, parser: Callable[[bytes], Any]) -> Any:
    """`numpy.load` would ask for memory on the word of the array's own header."""
    shape, by_columns, dtype, start = parser(data[: data.index(b"\n", _NPY_PREFIX) + 1])
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > len(data):
        raise ValueError(f"{name} is too short for its shape {shape}")
    flat = np.frombuffer(data, dtype, math.prod(shape), start)
    return flat.reshape(shape, order="F" if by_columns else "C").copy()


def _parse_header(header: bytes) -> tuple[tuple[int, ...], bool, Any, int]:
    npy: Any = np.lib.format
    member = io.BytesIO(header)
    is_first = npy.read_magic(member) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(member)
    return shape, by_columns, dtype, member.tell()
