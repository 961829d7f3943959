"""Compile and load the package's C files, with PyOP2's compiler and cache."""

import ctypes
import re
import shlex
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import get_petsc_dirs, get_petscvariables
from pyop2 import compilation


def library(
    code: str, flags: tuple[str, ...], links: tuple[str, ...], comm: MPI.Comm
) -> ctypes.CDLL:
    """Compile C code, or find it in the cache, and load it."""
    if compilation._compiler is None:  # PyOP2 would run the compiler each time, to ask its name
        compilation._compiler = compilation.sniff_compiler(get_petscvariables()["CC"], comm)
    return compilation.load(code, "c", flags, links, comm)


class Native:
    """The functions of a file, for tiles of a `width`. Making one is collective.

    They take whole numbers as `long`, and contiguous arrays as pointers. All return a `long`.
    """

    def __init__(
        self,
        name: str,
        comm: MPI.Comm,
        width: int = 1,
        package: str = "dualporosity.solvers.native",
    ) -> None:
        folders = get_petsc_dirs()
        flags = [f"-I{folder}/include" for folder in folders]
        links = [f"{flag}{folder}/lib" for folder in folders for flag in ("-L", "-Wl,-rpath,")]
        links += ["-lpetsc", *shlex.split(get_petscvariables()["BLASLAPACK_LIB"]), "-lm"]
        code = f"#define W {width}\n{_text(package, name)}"
        self._library = library(code, tuple(flags), tuple(links), comm)

    def __getattr__(self, name: str) -> Callable[..., int]:
        function = getattr(self._library, name)
        function.restype = ctypes.c_long
        return lambda *arguments: function(*map(_converted, arguments))


def check(code: int) -> None:
    """Raise the error of a function that returns PETSc's code."""
    if code:
        raise PETSc.Error(code)


@cache
def _text(package: str, name: str) -> str:
    """Read a C file with the package's own headers in place, so that the cache sees those too."""

    def read(file: str) -> str:
        return (resources.files(package) / file).read_text(encoding="utf-8")

    return re.sub(r'#include "(.+)"', lambda header: read(header[1]), read(f"{name}.c"))


def _converted(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_long(argument)
