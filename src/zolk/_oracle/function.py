"""Recognises C functions, without importing the libraries that make them."""

from __future__ import annotations

import ctypes
import re
import sys
import types
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zolk._problem import checks

if TYPE_CHECKING:
    from zolk._oracle.reader import ResidualReader

_SIGNATURE = "double f(int n, const double *x, void *data)"
_ROW_SIGNATURE = "void fun(int n, const double *x, int m, double *out, void *data)"
_SPELLINGS = {
    _SIGNATURE: "double(int,double*,void*)",
    _ROW_SIGNATURE: "void(int,double*,int,double*,void*)",
}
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
    n_residuals: int  # 0 if it returns f
    owners: tuple[Any, ...]  # kept alive for the run


def read_c_function(
    fun: Any, args: tuple[Any, ...], reader: ResidualReader | None = None
) -> CFunction | None:
    """Return `fun` as a checked C function, or None if it is a Python callable."""
    found = _inspect(fun)
    if found is None:
        return None
    address, signature, data = found
    wanted = _SIGNATURE if reader is None else _ROW_SIGNATURE
    if signature != _SPELLINGS[wanted]:
        _require_signature(signature, wanted)
    if reader is not None and reader.size is None:
        raise ValueError("fun is a C function, so n_residuals must say how many residuals it has")
    if not address:
        raise ValueError("fun is a null pointer")
    if args and data:
        raise ValueError("args must be empty, because fun already carries its data")
    if args:
        args = tuple(in_native_order(arg) if isinstance(arg, np.ndarray) else arg for arg in args)
        data = _data_address(args)
    return CFunction(address, data, (reader and reader.size) or 0, (fun, args))


def in_native_order(array: Any) -> Any:
    """C cannot know the byte order, which is big-endian in the data of a FITS file."""
    if array.dtype.kind == "T":  # numpy's StringDType has none, and cannot be a record's field.
        return array.astype(object)
    native = array.dtype.newbyteorder("=")
    return array if array.dtype == native else array.astype(native)


def _require_signature(signature: str, wanted: str) -> None:
    spelling = re.sub(r"const|\s|\(\*\)|32_t", "", signature)
    if ctypes.c_int.__name__ == "c_long":  # So it is on Windows, and SciPy copies that name.
        spelling = re.sub(r"\blong\b", "int", spelling)
    if spelling != _SPELLINGS[wanted]:
        hint = "; for residuals, give n_residuals" * (spelling == _SPELLINGS[_ROW_SIGNATURE])
        raise TypeError(f"fun is a C function, so it must be {wanted}, got {signature}{hint}")


def _inspect(fun: Any) -> tuple[int, str, int] | None:
    if type(fun) is types.FunctionType:
        return None
    if type(fun) is types.BuiltinFunctionType:
        fun = _pointer_to_cffi_function(fun) or fun
    home = type(fun).__module__
    if home.startswith("numba.") and hasattr(type(fun), "native_name"):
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
        return _SPELLINGS[_SIGNATURE]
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
    checks.require_unmasked(data, "args")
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
