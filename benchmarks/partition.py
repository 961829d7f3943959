"""Compare the package's partition with PT-Scotch's, and print Markdown tables.

`python -m benchmarks.partition` prints all. With `cuts` it prints the first table only, and with
`iterations MESH`, under mpiexec, that mesh's row of the second.
"""

import ctypes
import os
import sys
from collections.abc import Callable
from functools import partial
from time import perf_counter
from unittest.mock import patch

import numpy as np
from dualporosity.demos.common import say
from firedrake.petsc import PETSc
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array, csr_array

import dualporosity as dp
from benchmarks.launch import python
from benchmarks.real_meshes import cave_mesh, field_geometry, layered_field, meshed, winding_cave
from dualporosity.mesh import distribution
from dualporosity.mesh.data import MeshData, cell_graph
from dualporosity.mesh.partition import partition

#: A conduit cell's cost in rock cells: in 3D its facets have twice the unknowns.
COST = 4
MESHES: dict[str, Callable[[], MeshData]] = {
    "field": lambda: meshed(field_geometry(sides=24, layers=16)),
    "cave": partial(cave_mesh, 12),
}
PROBLEMS = {"field": partial(layered_field, 1), "cave": partial(winding_cave, 1)}


def _scotch(graph: csr_array, weights: np.ndarray, parts: int) -> np.ndarray:
    """Partition through PETSc. petsc4py can set neither the weights nor the number of parts."""
    rows = graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType)
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=rows, comm=PETSc.COMM_SELF)
    method = PETSc.MatPartitioning().create(PETSc.COMM_SELF)
    method.setAdjacency(matrix)
    method.setType("ptscotch")
    library = ctypes.PyDLL(PETSc.__file__)
    handle = ctypes.c_void_p(method.handle)
    # PETSc frees the weights, so they lie in its own memory.
    values = weights.astype(PETSc.IntType)
    copy = ctypes.c_void_p()
    library.PetscMallocA(1, 0, 0, b"", b"", ctypes.c_size_t(values.nbytes), ctypes.byref(copy))
    ctypes.memmove(copy, values.ctypes.data, values.nbytes)
    library.MatPartitioningSetVertexWeights(handle, copy)
    library.MatPartitioningSetNParts(handle, np.ctypeslib.as_ctypes_type(PETSc.IntType)(parts))
    # With threads, or with the last call's random state, the result differs from call to call.
    os.environ["SCOTCH_PTHREAD_NUMBER"] = "1"
    library.SCOTCH_randomReset()
    found = PETSc.IS()
    method.apply(found)
    return found.indices.astype(int)


def weighted(data: MeshData, graph: coo_array, free: np.ndarray, parts: int) -> np.ndarray:
    """Partition all cells at once, weighted by their cost. `free` marks the conduit's cells."""
    return _scotch(graph.tocsr(), np.where(free, COST, 1), parts)


def by_kind(data: MeshData, graph: coo_array, free: np.ndarray, parts: int) -> np.ndarray:
    """Partition conduit and rock apart, and pair their parts so as to cut the wall least."""
    owners = np.zeros(len(free), int)
    for kind in (free, ~free):
        owners[kind] = _scotch(graph.tocsr()[kind][:, kind], np.ones(kind.sum()), parts)
    wall = free[graph.row] & ~free[graph.col]
    pairs = owners[graph.row[wall]], owners[graph.col[wall]]
    shared = coo_array((np.ones(wall.sum()), pairs), shape=(parts, parts)).toarray()
    owners[free] = linear_sum_assignment(shared, maximize=True)[1][owners[free]]
    return owners


METHODS = {"bisection": partition, "Scotch, weighted": weighted, "Scotch, by kind": by_kind}


def cuts() -> None:
    """Print each method's cut facets, and the load of its largest part over the mean load."""
    say("| mesh | parts | method | cut facets | conduit | rock | weighted | time |")
    say("| --- " * 8 + "|")
    for name, make in MESHES.items():
        data = make()
        graph = cell_graph(data.cells)
        free = np.isin(np.arange(len(data.cells)), data.regions[0].members)
        for parts in (2, 4, 8, 256):
            for label, method in METHODS.items():
                start = perf_counter()
                owners = method(data, graph, free, parts)
                seconds = perf_counter() - start
                cut = np.count_nonzero(owners[graph.row] < owners[graph.col])
                loads = (
                    np.bincount(owners, w, parts) for w in (free, ~free, 1 + (COST - 1) * free)
                )
                balance = " | ".join(f"{load.max() / load.mean():.2f}" for load in loads)
                say(f"| {name} | {parts} | {label} | {cut:,} | {balance} | {seconds:.2f} s |")


def iterations(name: str) -> None:
    """Print the iterations of `fieldsplit` on these ranks. The answers must agree."""
    found, flows = [], []
    for method in METHODS.values():
        with patch.object(distribution, "partition", method):
            solution = dp.solve(PROBLEMS[name](), preset="fieldsplit")
        found.append(str(solution.iterations))
        flows.append(solution.interface_flow)
    np.testing.assert_allclose(flows, flows[0], rtol=1e-6)
    say(f"| {name} | {PETSc.COMM_WORLD.size} | {' | '.join(found)} |")


def main() -> None:
    """Print both tables."""
    cuts()
    say(f"\n| mesh | ranks | {' | '.join(METHODS)} |\n" + "| --- " * 5 + "|")
    for name in PROBLEMS:
        for ranks in (2, 4, 8):
            say(python(ranks, "-m", "benchmarks.partition", "iterations", name).strip())


if __name__ == "__main__":
    if sys.argv[1:2] == ["iterations"]:
        iterations(sys.argv[2])
    elif sys.argv[1:] == ["cuts"]:
        cuts()
    else:
        main()
