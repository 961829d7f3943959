"""Print the time and each rank's memory to save and to load a large checkpoint.

mpiexec -n 4 python -m benchmarks.saving [n]
"""

import ctypes
import gc
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import h5py
import numpy as np
from dualporosity.demos import wells
from dualporosity.demos.common import say
from mpi4py import MPI

import dualporosity as dp
from dualporosity.base.parallel import on_root
from dualporosity.discretisation.spaces import Spaces
from dualporosity.output import storage
from dualporosity.output.fields import NAMES, Fields

COMM = MPI.COMM_WORLD


def checkpoint_of(problem: dp.Problem) -> storage.Stored:
    """Fill a checkpoint for a problem with random numbers, so that no solve is needed."""
    domain, random = problem.domain, np.random.default_rng(COMM.rank)
    count, spaces = domain.cells.count, Spaces(domain.mesh, problem.degree)
    names = ("conduit", "region", "fracture_permeability", "matrix_permeability")
    fields = Fields.empty(domain, spaces, {name: random.random(count) for name in names}, None)

    def nodal(name: str) -> np.ndarray:
        return random.random((count, fields.basis(name).size, *[spaces.dim] * ("velocity" in name)))

    for name in NAMES:
        fields.assign(name, np.arange(count), nodal(name))
    arrays = {f"{g}_{n}": nodal(n) for g in ("values", "slopes", "origin") for n in NAMES[:3]}
    return storage.Stored(fields, {}, arrays, {"steps": 1})


def as_version_1(path: Path) -> None:
    """Give a file without tables the version number and the checksum of format version 1."""
    digest, names = hashlib.sha256(), list[str]()
    with h5py.File(path, "r+") as file:
        del file["checksum"]
        file.visit(names.append)
        for name in sorted(name for name in names if isinstance(file[name], h5py.Dataset)):
            digest.update(name.encode())
            for start in range(0, len(file[name]), 4096):
                digest.update(file[name][start : start + 4096].data)
        file.attrs.update(version=1, sha256=np.bytes_(digest.hexdigest()))


def _mib(key: str) -> float:
    return int(re.findall(rf"{key}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def measure(name: str, task: Callable[[], object]) -> None:
    """Print a task's time, and how far each rank's resident memory rose. This needs Linux."""
    gc.collect()
    ctypes.CDLL(None).malloc_trim(0)  # or the first rank would reuse what the whole mesh took
    Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    COMM.barrier()
    before, start = _mib("VmRSS"), perf_counter()
    task()
    seconds = perf_counter() - start
    first, *others = COMM.allgather(_mib("VmHWM") - before)
    say(f"| {name} | {seconds:.2f} s | {first:.0f} MiB | {max(others, default=0):.0f} MiB |")


def main() -> None:
    """Save and load a checkpoint of the horizontal well, and print the table."""
    problem = wells.problem("horizontal", int(sys.argv[1]) if sys.argv[1:] else 128)
    stored = checkpoint_of(problem)
    say("| task | time | extra peak memory, first rank | the most on another rank |")
    say("| --- | --- | --- | --- |")
    with TemporaryDirectory(dir=".") as folder:
        path = COMM.bcast(Path(folder, "checkpoint.h5"))
        for name in ("first save", "next save"):
            measure(name, lambda: storage.save(path, stored.fields, {}, stored.arrays, {}))
        measure("load", lambda: storage.load(path, problem))
        on_root(COMM, lambda: as_version_1(path))
        measure("load of version 1", lambda: storage.load(path, problem))
        size = on_root(COMM, lambda: path.stat().st_size / 2**20)
    say(f"\n{problem.domain.cell_count:,} cells, {COMM.size} ranks, a file of {size:.0f} MiB.")


if __name__ == "__main__":
    main()
