"""The checkpoint file: a zip of a JSON header and .npy arrays, replaced atomically."""

from __future__ import annotations

import contextlib
import json
import os
import zipfile
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._checkpoint import format1
from zolk._checkpoint.problem import modernise

if TYPE_CHECKING:
    from collections.abc import Iterator

FORMAT = "zolk-checkpoint"
VERSION = 2
_HEADER = "header.json"

Header = dict[str, Any]
Arrays = dict[str, Any]


def read_path(path: Any, name: str) -> str:
    try:
        return os.path.realpath(os.fsdecode(path))
    except TypeError:
        raise TypeError(f"{name} must be a path, got {path!r}") from None


def write(path: str, header: Header, arrays: Arrays) -> None:
    # A fixed name, so that a killed process leaves one stray file at most, until the next save.
    draft = path + ".part"
    try:
        with open(draft, "wb") as file:
            with zipfile.ZipFile(file, "w") as archive:
                text = json.dumps({"format": FORMAT, "version": VERSION, **header})
                archive.writestr(_HEADER, text)
                for name, array in arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.remove(draft)
        if isinstance(error, OSError) and error.errno is not None:
            text = f"the checkpoint could not be written ({error.strerror})"
            raise OSError(error.errno, text, path) from None
        raise


def read(path: str) -> tuple[Header, Arrays]:
    """Return the contents of a file of any known version, in the form of the current one."""
    with open(path, "rb") as file, blamed_on(path), zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read(_HEADER))
        if header["format"] != FORMAT or archive.testzip() is not None:
            raise ValueError("wrong format or checksum")
        if header["version"] == 1:
            return modernise(*format1.migrate(header, _arrays(archive)))
        if header["version"] == VERSION:
            return modernise(header, _arrays(archive))
        if not header["version"] > VERSION:
            raise ValueError("no such version")
    raise ValueError(
        f"checkpoint {path} has format version {header['version']}, which is newer than this "
        f"zolk's {VERSION}; upgrade zolk to open it"
    )


@contextlib.contextmanager
def blamed_on(path: str) -> Iterator[None]:
    """Report any error in the block as damage, which can surface as nearly any kind."""
    try:
        yield
    except Exception as error:
        raise ValueError(
            f"checkpoint {path} is damaged, or is not a zolk checkpoint ({error!r}); "
            "move it away to start afresh"
        ) from error


def _arrays(archive: zipfile.ZipFile) -> Arrays:
    arrays = {}
    for name in archive.namelist():
        if name != _HEADER:
            with archive.open(name) as member:
                arrays[name.removesuffix(".npy")] = np.load(member, allow_pickle=False)
    return arrays
