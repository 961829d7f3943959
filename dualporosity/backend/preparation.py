"""Import and check Firedrake, and make its kernel cache safe to share between machines.

PyOP2 compiles with -march=native, and keys its cache by the text of that flag. So a processor would
load what another has compiled, and die of an illegal instruction. Here the processor's identity
joins the key of every object that PyOP2 compiles, for Firedrake or for us.

Importing this module does not load Firedrake. Except for `import_firedrake`, call its functions
only once that is done.
"""

import re
import sys
from collections.abc import Sequence
from functools import cache
from importlib import import_module
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from dualporosity.backend import versions
from dualporosity.base.machine import processor_id
from dualporosity.errors import InputError

if TYPE_CHECKING:
    from mpi4py import MPI


def import_firedrake() -> None:
    """Import Firedrake without the optional packages that it would load if they are installed.

    They cost each rank up to 120 MiB and a second. An untested Firedrake may need them, and so is
    imported as usual.
    """
    versions.warn_if_untested()
    optional = ("matplotlib", "numba", "netgen") if versions.is_tested() else ()
    hidden = [name for name in optional if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import_module("firedrake")
    finally:
        for name in hidden:
            del sys.modules[name]


def prepare_firedrake() -> None:
    """Warn of an untested version, refuse a build that cannot work, and key kernels by processor.

    It may be called any number of times, and is not collective.
    """
    from petsc4py import PETSc

    versions.warn_if_untested()
    _require_real_doubles(np.dtype(PETSc.ScalarType))
    key_kernels_by_processor()
    _recover_solver_options()


@cache
def _recover_solver_options() -> None:
    """Give PETSc the command line's solver options, if it was started without them.

    That happens if a script imports `petsc4py.PETSc` before Firedrake.
    """
    from petsc4py import PETSc

    database = PETSc.Options()
    present = database.getAll()
    for word, following in pairwise([*sys.argv[1:], ""]):
        if re.fullmatch(r"-\w*(ksp_|pc_|condensed_field_)\w+", word) and word[1:] not in present:
            is_flag = not following or re.match("-[-A-Za-z]", following)
            database[word[1:]] = None if is_flag else following


def _require_real_doubles(scalar: np.dtype) -> None:
    """Refuse a PETSc whose numbers are not doubles, as the package's C code and arrays assume."""
    if scalar == np.float64:
        return
    if scalar.kind == "c":
        found, option = "complex numbers", "--with-scalar-type=real"
    else:
        found = "single precision" if scalar == np.float32 else f"numbers of the type {scalar}"
        option = "--with-precision=double"
    raise InputError(
        f"this Firedrake was built for {found}, but dualporosity needs real numbers in double "
        f"precision. Use a Firedrake whose PETSc was configured {option}, which is the default"
    )


@cache
def key_kernels_by_processor() -> None:
    """Add the processor to the key of every object that PyOP2 compiles from here on."""
    try:
        with versions.private_parts("to keep each processor's kernels apart"):
            _wrap_make_so()
    except versions.UnsupportedFiredrake as error:
        advice = "Do not share FIREDRAKE_CACHE_DIR between machines whose processors differ"
        versions.note_fallback(error, advice)


def _wrap_make_so() -> None:
    """Wrap the function of PyOP2 that compiles code or finds it on the disk.

    PyOP2 calls it after checking that all ranks have the same code and flags, so from there on
    their keys may differ. Ranks with like processors then compile together, apart from the rest.
    """
    from pyop2 import compilation
    from pyop2.caching import memory_cache

    make_so = compilation.make_so
    peers = memory_cache(hashkey=lambda comm: "peers")(_ranks_with_this_processor)

    def make_so_for_processor(compiler: Any, code: str, extension: str, comm: "MPI.Comm") -> Any:
        if targets_host(compiler.cxxflags if extension == "cpp" else compiler.cflags):
            code = f"{code}\n/* Compiled for the processor {processor_id()}. */\n"
            if (subset := peers(comm)) is not None:
                comm = subset
        return make_so(compiler, code, extension, comm)

    compilation.make_so = make_so_for_processor


def _ranks_with_this_processor(comm: "MPI.Comm") -> "MPI.Comm | None":
    """Split a communicator by processor, or return None if all are alike. It is collective."""
    processors = comm.allgather(processor_id())
    if len(set(processors)) == 1:
        return None
    return comm.Split(processors.index(processor_id()), comm.rank)


def targets_host(flags: Sequence[str]) -> bool:
    """Tell whether a compiler's flags let it use all that the present processor has.

    Of several -march, the last counts. Code for a named architecture may go to other processors.
    """
    architectures = [flag for flag in flags if flag.startswith("-march=")]
    deciding = architectures[-1:] + [flag for flag in flags if flag.startswith(("-mcpu=", "-x"))]
    return any("=native" in flag or flag.lower() == "-xhost" for flag in deciding)
