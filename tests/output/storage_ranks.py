"""Run by test_storage.py on three ranks, in an empty folder."""

import errno
import io
import os
import resource
import sys
import tracemalloc
from contextlib import chdir, contextmanager, nullcontext
from pathlib import Path
from unittest.mock import patch

import h5py
import numpy as np
import pytest
from mpi4py import MPI

sys.path.insert(0, sys.argv[1])
from support import HERE, well  # noqa: E402
from test_storage import version_1_problem, version_2_problem  # noqa: E402

import dualporosity as dp  # noqa: E402
from benchmarks.saving import as_version_1, checkpoint_of  # noqa: E402
from dualporosity.base.parallel import on_root  # noqa: E402
from dualporosity.formats.hdf5 import files, slabs  # noqa: E402
from dualporosity.output import storage  # noqa: E402

comm, path = MPI.COMM_WORLD, Path("s.h5")


def datasets(path):
    with h5py.File(path) as file:
        names = [name for name in files._datasets(path, file) if slabs.is_by_cell(name)]
        return {name: file[name][()].tobytes() for name in names}


def save(stored):
    storage.save(path, stored.fields, stored.numbers, stored.arrays, stored.stepper)


def assert_loads(problem, stored):
    loaded, cells = storage.load(path, problem), np.arange(problem.domain.cells.count)
    assert (loaded.numbers, loaded.stepper) == (stored.numbers, stored.stepper)
    np.testing.assert_equal(loaded.arrays, stored.arrays)
    for name in stored.fields.names:
        np.testing.assert_equal(loaded.fields.nodal(name, cells), stored.fields.nodal(name, cells))


def on(rank, context):
    return context if comm.rank == rank else nullcontext()


# What one rank wrote comes back from three, bit for bit.
for version, problem in enumerate([version_1_problem(), version_2_problem()], 1):
    original = HERE / "data" / f"checkpoint-v{version}.h5"
    stored = storage.load(original, problem)
    save(stored)
    assert datasets(path) == datasets(original)
    assert_loads(problem, stored)

# A rank with no cells.
problem = dp.Problem(dp.box_mesh([1, 1], [1, 1]), viscosity=1, regions={})
assert 0 in comm.allgather(problem.domain.cells.count)
stored = checkpoint_of(problem)
save(stored)
assert_loads(problem, stored)

# The first rank needs no more memory than the others.
problem = well(n=32)
stored = checkpoint_of(problem)
for task in (
    lambda: save(stored),
    lambda: assert_loads(problem, stored),
    lambda: (on_root(comm, lambda: as_version_1(path)), assert_loads(problem, stored)),
):
    tracemalloc.start()
    task()
    first, *others = comm.allgather(tracemalloc.get_traced_memory()[1])
    tracemalloc.stop()
    assert first < 1.1 * max(others) + 2**18, (first, others)

# Damage in the last rank's slab, in either version.
for _ in ("version 1", "version 2"):

    def damage():
        with h5py.File(path, "r+") as file:
            file["stepper/values_pressure"][-1, -1] += 1e-9

    on_root(comm, damage)
    with pytest.raises(dp.InputError, match="s.h5 is damaged: its checksum"):
        storage.load(path, problem)
    save(stored)


# Trouble under one rank.
@contextmanager
def little_room():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def failing(name):
    return patch(name, side_effect=OSError(errno.EIO, "Input/output error"))


earlier = path.read_bytes()
for rank, trouble in (
    (1, little_room()),
    (2, failing("os.open")),
    (2, failing("os.pwrite")),
    (1, failing("os.fsync")),
    (0, failing("os.fsync")),
):
    with pytest.raises(OSError, match="(too large|output error): 's.h5'"), on(rank, trouble):
        storage.save(path, stored.fields, {"later": True})
    comm.barrier()
    assert os.listdir() == ["s.h5"] and path.read_bytes() == earlier
    comm.barrier()


class Failing(io.FileIO):
    def readinto(self, buffer):
        if len(buffer) > 10_000:
            raise OSError(errno.ESTALE, "Stale file handle")
        return super().readinto(buffer)


with (
    pytest.raises(dp.InputError, match="^cannot read s.h5: Stale file handle$"),
    on(2, patch.object(files, "open", Failing, create=True)),
):
    storage.load(path, problem)

# A node with a disk of its own, where there is no such file, and then another one.
os.makedirs("elsewhere", exist_ok=True)
with on(1, chdir("elsewhere")):
    save(stored)
    assert_loads(problem, stored)
    if comm.rank == 1:
        path.write_bytes(original.read_bytes())
    assert_loads(problem, stored)
assert path.read_bytes() == earlier
print("all checks passed")
