"""Recognises C functions, without importing the libraries that make them."""

from __future__ import annotations

import ctypes
import re
import sys
from typing import Any, NamedTuple

import numpy as np

_SIGNATURE = "double f(int n, const double *x, void *data)"
_SPELLINGS = ("double(int,double*,void*)", "double(int32_t,double*,void*)")
_ARGUMENTS = (ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p)
_C_NAMES: dict[Any, str] = {
    None: "void",
    ctypes.c_int: "int",
    ctypes.c_void_p: "void *",
    ctypes.POINTER(ctypes.c_double): "double *",
}


class CFunction(NamedTuple):
    address: int
    data: int
    owners: tuple[Any, ...]  # kept alive for the run


def read_c_function(fun: Any, args: tuple[Any, ...]) -> CFunction | None:
    """Return `fun` as a checked C function, or None if it is a Python callable."""
    found = _inspect(fun)
    if found is None:
        return None
    address, signature, data = found
    if signature != _SIGNATURE and re.sub(r"const|\s|\(\*\)", "", signature) not in _SPELLINGS:
        raise TypeError(f"fun is a C function, so it must be {_SIGNATURE}, got {signature}")
    if not address:
        raise ValueError("fun is a null pointer")
    if args and data:
        raise ValueError("args must be empty, because fun already carries its data")
    return CFunction(address, _data_address(args) if args else data, (fun, args))


def _inspect(fun: Any) -> tuple[int, str, int] | None:
    fun = _pointer_to_cffi_function(fun) or fun
    home = type(fun).__module__
    if home.startswith("numba.") and hasattr(fun, "native_name"):
        fun = fun.ctypes
    if isinstance(fun, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        return ctypes.c_void_p.from_buffer(fun).value or 0, _ctypes_signature(fun), 0
    if home == "_cffi_backend":
        ffi = sys.modules[home].FFI()
        return int(ffi.cast("uintptr_t", fun)), ffi.typeof(fun).cname, 0
    if isinstance(fun, tuple) and hasattr(fun, "user_data"):  # scipy.LowLevelCallable
        return _open_capsule(tuple.__getitem__(fun, 0), fun.signature)  # type: ignore[attr-defined]
    return None


def _pointer_to_cffi_function(fun: Any) -> Any:
    """In cffi's API mode, ``lib.f`` is a Python wrapper, which cannot pass x as a pointer."""
    library = getattr(fun, "__self__", None)
    if type(library).__module__ != "_cffi_backend":
        return None
    ffi = sys.modules["_cffi_backend"].FFI()
    pointer = ffi.addressof(library, fun.__name__)
    return pointer if any(kind.kind == "pointer" for kind in ffi.typeof(pointer).args) else None


def _ctypes_signature(fun: Any) -> str:
    if fun.argtypes is None:
        return "no signature (set its argtypes and restype)"
    if fun.restype is ctypes.c_double and tuple(fun.argtypes) == _ARGUMENTS:
        return _SIGNATURE
    result, *arguments = (
        _C_NAMES.get(kind) or kind.__name__.removeprefix("c_")
        for kind in (fun.restype, *fun.argtypes)
    )
    return f"{result} ({', '.join(arguments)})"


def _open_capsule(capsule: Any, signature: str) -> tuple[int, str, int]:
    # Private prototypes, because the attributes of ctypes.pythonapi are shared by all.
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature.encode())
    return address, signature, context(("PyCapsule_GetContext", ctypes.pythonapi))(capsule) or 0


def _data_address(args: tuple[Any, ...]) -> int:
    data = args[0] if len(args) == 1 else None
    if isinstance(data, np.ndarray) and data.flags.c_contiguous and not data.dtype.hasobject:
        return int(data.__array_interface__["data"][0])
    if isinstance(data, (ctypes.c_void_p, ctypes._Pointer, ctypes.Array)):
        return ctypes.cast(data, ctypes.c_void_p).value or 0
    if isinstance(data, ctypes.Structure):
        return ctypes.addressof(data)
    if type(data).__module__ == "_cffi_backend":
        return int(sys.modules["_cffi_backend"].FFI().cast("uintptr_t", data))
    raise TypeError(
        "args of a C function must be one thing to pass as `data`: a C-contiguous array, "
        "or a ctypes or cffi pointer"
    )
