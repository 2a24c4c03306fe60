"""Recognises C functions, without importing the libraries that make them."""

from __future__ import annotations

import ctypes
import re
import sys
import types
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zolk._input import checks
from zolk._input.arrays import as_array, is_pandas

if TYPE_CHECKING:
    from zolk._oracle.reader import ResidualReader

_SIGNATURE = "double f(int n, const double *x, void *data)"
_RESIDUAL_SIGNATURE = "void fun(int n, const double *x, int m, double *out, void *data)"
_SPELLINGS = {
    _SIGNATURE: "double(int,double*,void*)",
    _RESIDUAL_SIGNATURE: "void(int,double*,int,double*,void*)",
}
_ARGUMENTS = (ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p)
PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_double, *_ARGUMENTS)
_C_NAMES: dict[Any, str] = {
    None: "void",
    ctypes.c_int: "int",
    ctypes.c_void_p: "void *",
    ctypes.POINTER(ctypes.c_double): "double *",
}


class CFunction(NamedTuple):
    """A C function as an oracle needs it, with the objects that keep its memory alive."""

    address: int
    data: int
    n_residuals: int  # 0 if it returns f
    owners: tuple[Any, ...]  # kept alive for the run
    needs_gil: bool  # whether it may use Python's C API, and so may also set an exception
    marks_failures: bool  # whether it may return NaN for an exception, as with cffi's `error`


class _Pointer(NamedTuple):
    """What numba, ctypes, cffi or SciPy says of a C function, before it is checked."""

    address: int
    signature: str
    data: int = 0
    needs_gil: bool = False
    marks_failures: bool = False


def read_c_function(
    fun: Any, args: tuple[Any, ...], reader: ResidualReader | None = None
) -> CFunction | None:
    """Return `fun` as a checked C function, or None if it is a Python callable."""
    found = _inspect(fun)
    if found is None:
        return None
    address, signature, data, needs_gil, marks_failures = found
    wanted = _SIGNATURE if reader is None else _RESIDUAL_SIGNATURE
    if signature != _SPELLINGS[wanted]:
        _require_signature(signature, wanted)
    if reader is not None and reader.size is None:
        raise ValueError("fun is a C function, so n_residuals must say how many residuals it has")
    if not address:
        raise ValueError("fun is a null pointer")
    if args and data:
        raise ValueError("args must be empty, because fun already carries its data")
    if args:
        args = tuple(as_doubles(arg, "args") if _is_array(arg) else arg for arg in args)
        data = _data_address(args)
    n_residuals = (reader and reader.size) or 0
    return CFunction(address, data, n_residuals, (fun, args), needs_gil, marks_failures)


def _is_array(value: Any) -> bool:
    return isinstance(value, (np.ndarray, list, tuple, np.void)) or is_pandas(value)


def as_doubles(data: Any, name: str) -> Any:
    """Return the array that a C function gets. It cannot check the dtype, and will read doubles.

    Records are left as they are, since they spell out what the function is to find.
    """
    if type(data) is np.ndarray and data.dtype == np.float64:
        return data
    checks.require_unmasked(data, name)
    try:
        array = in_native_order(as_array(data))
    except ValueError as error:
        raise ValueError(f"{name} must be an array, for a C function: {error}") from None
    if array.dtype.hasobject:
        raise ValueError(f"{name} for a C function must be an array of numbers")
    if isinstance(data, (list, tuple, range)) and array.dtype.kind in "fiub":
        return array.astype(np.float64)
    if array.dtype != np.float64 and array.dtype.names is None:
        raise TypeError(
            f"{name} has the dtype {array.dtype}, but a C function would read it as doubles. "
            f"Convert it with .astype(float). If the function does read {array.dtype}, say so "
            f"with records, as .view([('value', '{array.dtype.str}')]), or with a pointer"
        )
    return array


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
    spelling = re.sub(r"double\*\)$", "void*)", spelling)  # `data` may say what it points to.
    if spelling != _SPELLINGS[wanted]:
        hint = "; for residuals, give n_residuals" * (spelling == _SPELLINGS[_RESIDUAL_SIGNATURE])
        raise TypeError(f"fun is a C function, so it must be {wanted}, got {signature}{hint}")


def _inspect(fun: Any) -> _Pointer | None:
    if type(fun) is types.FunctionType:
        return None
    if type(fun) is types.BuiltinFunctionType:
        fun = _pointer_to_cffi_function(fun) or fun
    home = type(fun).__module__
    if home.startswith("numba.") and hasattr(type(fun), "native_name"):
        fun = fun.ctypes
    if isinstance(fun, ctypes._CFuncPtr):  # type: ignore[attr-defined]
        address = ctypes.c_void_p.from_buffer(fun).value or 0
        needs_gil = bool(fun._flags_ & ctypes._FUNCFLAG_PYTHONAPI)  # type: ignore[attr-defined]
        return _Pointer(address, _ctypes_signature(fun), needs_gil=needs_gil)
    if home == "_cffi_backend":
        ffi = sys.modules[home].FFI()
        return _Pointer(int(ffi.cast("uintptr_t", fun)), ffi.typeof(fun).cname, marks_failures=True)
    if isinstance(fun, tuple) and hasattr(fun, "user_data"):  # scipy.LowLevelCallable
        return _open_low_level(fun)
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
    result, *arguments = map(_c_name, (fun.restype, *fun.argtypes))
    return f"{result} ({', '.join(arguments)})"


def _c_name(kind: Any) -> str:
    if hasattr(kind, "_dtype_"):  # from numpy.ctypeslib.ndpointer
        name = "void" if kind._dtype_ is None else str(kind._dtype_)
        return f"{name.replace('float64', 'double')} *"
    return _C_NAMES.get(kind) or str(kind.__name__.removeprefix("c_"))


def _open_low_level(fun: Any) -> _Pointer:
    """A bare capsule, as from Cython, does not say whether its function can do without the GIL."""
    capsule = tuple.__getitem__(fun, 0)
    signature = fun.signature
    inner = _inspect(fun.function) or _Pointer(0, "", needs_gil=True)
    # Private prototypes, because the attributes of ctypes.pythonapi are shared by all.
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    context = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature.encode())
    data = context(("PyCapsule_GetContext", ctypes.pythonapi))(capsule) or 0
    return inner._replace(address=address, signature=signature, data=data)


def _data_address(args: tuple[Any, ...]) -> int:
    data = args[0] if len(args) == 1 else None
    if isinstance(data, np.ndarray) and data.flags.c_contiguous:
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
