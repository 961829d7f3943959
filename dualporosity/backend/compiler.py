"""Compile and load C code: the package's own files, and the kernels that Slate generates.

PyOP2 compiles and caches the code. If it cannot, the MPI compiler that PETSc was built with is run
directly, and the objects are cached in a folder of our own.
"""

import ctypes
import hashlib
import platform
import re
import shlex
import subprocess
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from petsctools import get_petsc_dirs, get_petscvariables

from dualporosity.backend.caches import own_cache_folder
from dualporosity.backend.versions import UnsupportedFiredrake, private_parts
from dualporosity.base.files import replacing
from dualporosity.base.machine import processor_id
from dualporosity.base.parallel import together


class CompilationError(RuntimeError):
    """The C compiler failed, when it was run without PyOP2."""


def library(
    code: str, flags: tuple[str, ...], links: tuple[str, ...], comm: MPI.Comm
) -> ctypes.CDLL:
    """Compile C code with extra compiler and linker flags, or find it in the cache, and load it.

    It is collective, and all ranks must give the same code.
    """
    try:
        with private_parts("to compile C code"):
            from pyop2.compilation import load

            _fix_compiler(comm)
            return load(code, "c", flags, links, comm)
    except UnsupportedFiredrake:
        return _library_without_pyop2(code, flags, links, comm)


def _fix_compiler(comm: MPI.Comm) -> None:
    """Tell PyOP2 its compiler, which it would otherwise run at each load, to ask for its name."""
    with suppress(ImportError, AttributeError):
        from pyop2 import compilation

        if compilation._compiler is None:
            compilation._compiler = compilation.sniff_compiler(get_petscvariables()["CC"], comm)


def _library_without_pyop2(
    code: str, flags: tuple[str, ...], links: tuple[str, ...], comm: MPI.Comm
) -> ctypes.CDLL:
    """Compile with PETSc's MPI compiler, into a cache that is keyed by the processor too."""
    command = shlex.split(get_petscvariables()["CC"])
    command += ["-shared", "-fPIC", "-std=gnu11", "-O3", "-ffast-math", *flags]
    if platform.machine() == "x86_64":
        command.append("-march=native")
    key = hashlib.sha256(repr((code, command, links, processor_id())).encode()).hexdigest()
    path = own_cache_folder() / f"{key}.so"
    # Rank 0 goes first. Another compiles only if it has another processor or another disk.
    for is_my_turn in (comm.rank == 0, comm.rank > 0):
        with together(comm):
            if is_my_turn and not path.exists():
                _compile(code, command, links, path)
    return ctypes.CDLL(str(path))


def _compile(code: str, command: list[str], links: tuple[str, ...], path: Path) -> None:
    """Compile code into a shared object, which other processes see only once it is whole."""
    with replacing(path, tag=uuid.uuid4().hex) as scratch:
        arguments = [*command, "-o", str(scratch), "-x", "c", "-", "-x", "none", *links]
        done = subprocess.run(arguments, input=code.encode(), capture_output=True)
        if done.returncode:
            printed = done.stderr.decode(errors="replace").strip()
            raise CompilationError(f"{command[0]} could not compile a kernel: {printed:.1000}")


class Native:
    """The functions of one of the package's C files, as attributes. Making one is collective.

    The file is `name`.c in `package`, and is compiled with the macro W set to `width`. Its
    functions take integers as `long` and contiguous arrays as pointers, and return a `long`.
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
        code = f"#define W {width}\n{_source_with_headers(package, name)}"
        self._library = library(code, tuple(flags), tuple(links), comm)

    def __getattr__(self, name: str) -> Callable[..., int]:
        function = getattr(self._library, name)
        function.restype = ctypes.c_long
        return lambda *arguments: function(*map(_converted, arguments))


@cache
def _source_with_headers(package: str, name: str) -> str:
    """Read a C file with the package's headers pasted in, so that the cache's key covers them."""

    def read(file: str) -> str:
        return (resources.files(package) / file).read_text(encoding="utf-8")

    return re.sub(r'#include "(.+)"', lambda header: read(header[1]), read(f"{name}.c"))


def _converted(argument: Any) -> Any:
    if isinstance(argument, np.ndarray):
        assert argument.flags.c_contiguous
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_long(argument)
