"""The coarse space of the two-level solvers: continuous linear functions on the same mesh."""

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.hdg.numbering import Numbering
from dualporosity.hdg.spaces import Basis
from dualporosity.mesh.data import facet_corners
from dualporosity.parallel import offset
from dualporosity.solvers.system import CoarseSpace, Kind


def coarse_space(numbering: Numbering, basis: Basis, name: str) -> CoarseSpace:
    """Interpolate from the vertices to one block's facet unknowns."""
    block, geometry = numbering.blocks[name], numbering.layout.geometry
    comm, dim = geometry.comm, geometry.dim
    nodes = np.arange(basis.size)
    # A coarse field has some components at each vertex that touches one of its slots.
    if name == "reservoir":
        fields = [[Kind.FRACTURE, Kind.MATRIX]]
        field, component, node = np.zeros(2 * basis.size, int), *np.divmod(range(2 * len(nodes)), len(nodes))
        extras = np.empty(0, int)
    else:
        fields = [[Kind.VELOCITY] * dim, [Kind.PRESSURE], [Kind.STRESS]]
        field = block.slot_kinds - Kind.VELOCITY
        component = np.append(np.tile([*range(dim), 0], basis.size), 0 * nodes)
        node = np.append(nodes.repeat(dim + 1), nodes)
        extras = numbering.extra_kinds

    vertices = geometry.vertices[block.cells][:, facet_corners(dim)]
    corners = geometry.corners[block.cells]
    owned = []
    for number in range(len(fields)):
        touched = block.free[..., field == number].any(axis=2, keepdims=True)
        claims = np.broadcast_to(np.where(touched, comm.rank, -1), vertices.shape)
        mine = np.flatnonzero((geometry.combine(vertices, claims, largest=True) == comm.rank))
        first = np.sort(np.unique(vertices.flat[mine], return_index=True)[1])
        owned.append(np.unravel_index(mine[first], vertices.shape))
    kinds = [np.tile(parts, len(own[0])) for parts, own in zip(fields, owned, strict=True)]
    kinds = np.concatenate([*kinds, extras])

    start = offset(comm, len(kinds))
    columns = np.empty((len(block.owned[0]), len(fields), dim), PETSc.IntType)
    for number, (parts, own) in enumerate(zip(fields, owned, strict=True)):
        numbers = np.full(vertices.shape, -1)
        numbers[own] = start + len(parts) * np.arange(len(own[0]))
        columns[:, number] = geometry.combine(vertices, numbers, largest=True)[block.owned]
        start += len(parts) * len(own[0])

    facet, slot = np.nonzero(block.free[block.owned])
    indices = columns[facet, field[slot]] + component[slot, None].astype(PETSc.IntType)
    order = indices.argsort(axis=1)
    values = np.take_along_axis(basis.nodes[node[slot]], order, axis=1)
    indices = np.append(np.take_along_axis(indices, order, axis=1), start + np.arange(len(extras)))
    starts = np.append(dim * np.arange(len(slot) + 1), dim * len(slot) + 1 + np.arange(len(extras)))
    csr = (
        starts.astype(PETSc.IntType),
        indices.astype(PETSc.IntType),
        np.append(values, np.ones(len(extras))),
    )
    size = ((len(starts) - 1, None), (len(kinds), None))
    components = 2 if name == "reservoir" else 1
    matrix = PETSc.Mat().createAIJ(size, csr=csr, comm=comm)
    matrix.setBlockSizes(1, components)
    rows, facets, which = owned[0]
    return CoarseSpace(matrix, kinds, corners[rows, facet_corners(dim)[facets, which]])
