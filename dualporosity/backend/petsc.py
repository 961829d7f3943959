"""Calls into PETSc that petsc4py does not offer."""

import ctypes
from functools import cache

import numpy as np
from petsc4py import PETSc

_INTEGER = np.ctypeslib.as_ctypes_type(PETSc.IntType)


@cache
def _library() -> ctypes.PyDLL:
    """Open petsc4py's extension module, through which the symbols of its PETSc are found."""
    return ctypes.PyDLL(PETSc.__file__)


def require(*names: str) -> None:
    """Raise an `AttributeError` unless PETSc's library has all these functions."""
    for name in names:
        getattr(_library(), name)


def call(name: str, target: PETSc.Object, *arguments: int | np.ndarray | None) -> None:
    """Call a C function of PETSc on an object, with integers, arrays, or None for NULL."""
    values = [
        _INTEGER(argument) if isinstance(argument, int) else getattr(argument, "ctypes", None)
        for argument in arguments
    ]
    check(getattr(_library(), name)(ctypes.c_void_p(target.handle), *values))


def check(code: int) -> None:
    """Raise `PETSc.Error` if a C function has returned an error code."""
    if code:
        raise PETSc.Error(code)


def finalise() -> bool:
    """Finalise PETSc ahead of Python's exit, which writes its log. Return False if that fails.

    It is collective. If petsc4py has no way to do so, this is left to its own handler at exit.
    """
    if not hasattr(PETSc, "_finalize"):
        return True
    PETSc._finalize()
    return PETSc.Sys.isFinalized()
