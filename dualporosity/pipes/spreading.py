"""Spread each element's inflow over the cells around it, so that the mesh can resolve it.

The spread source is the heat that a pulse on the element has become after a while (near_field.py).
In open rock it is a Gaussian. A closed wall folds it back, and another layer or a fault passes some
of it on. A wall with a pressure behind it absorbs a part: that water goes straight from the wall to
the pipe, and passes through no cell.

The same weights give the mean pressure that drives the inflow.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array, csr_array, diags_array, vstack
from scipy.special import ndtri

from dualporosity.backend.compiler import Native
from dualporosity.backend.kernels import batches
from dualporosity.discretisation.spaces import Spaces
from dualporosity.mesh.cells import barycentric
from dualporosity.pipes.rock import Rock
from dualporosity.pipes.surroundings import Surroundings, as_records

#: For each dimension, the size and the generator of a good rank-1 lattice of sample points.
_LATTICES = {2: (55, [1, 21]), 3: (37, [1, 11, 17])}
_GAUSS_POINTS = 3


class Contacts(NamedTuple):
    """The owned facets through which elements draw water directly. An entry is one such pair."""

    element: np.ndarray
    #: The row of the facet's cell in the rock, and the facet's number in that cell.
    row: np.ndarray
    facet: np.ndarray
    #: The share of the element's inflow.
    share: np.ndarray
    #: The weights that give a trace's value at the point nearest to the element.
    at_foot: np.ndarray


class Spreading:
    """The spread sources of all elements, on this rank's cells. Making it is collective.

    Attributes:
        means: Takes the fractures' nodal pressures to this rank's share of each source's mean.
        weights: The same, times the share of each element's inflow that the cells give.
        contacts: Where the rest comes from.
        in_other_datums: For the sources that reach through a fault into another pressure datum:
            the element, that datum, and the share in this rank's cells there.
    """

    def __init__(self, rock: Rock, spaces: Spaces, surroundings: Surroundings) -> None:
        self._rock, self._spaces, datums = rock, spaces, surroundings.datums
        self._native = Native("spreading", rock.comm, spaces.dim, "dualporosity.pipes")
        elements, size = surroundings.elements, _GAUSS_POINTS * _LATTICES[spaces.dim][0]
        absorbed = np.zeros(surroundings.hits.shape)
        blocks = [csr_array((0, len(rock.layout.cells["fracture"]) * spaces.pressure_basis.size))]
        for batch in batches(len(elements), 2 * size):
            samples = self._sample(elements[batch], batch.start, absorbed[batch])
            blocks.append(self._onto_cells(elements[batch], datums[batch], *samples))
        weights = vstack(blocks, format="csr")
        totals = np.array(weights.sum(axis=1), float)
        rock.comm.Allreduce(MPI.IN_PLACE, totals)
        self.means = diags_array(1 / totals) @ weights
        self.weights = diags_array(1 - absorbed.sum(axis=(1, 2, 3))) @ self.means
        self.contacts = self._contacts(surroundings, absorbed)
        node_datums = rock.layout.datum_index["fracture"].repeat(spaces.pressure_basis.size)
        entries = np.ones(len(node_datums)), (np.arange(len(node_datums)), node_datums)
        in_datum = coo_array(entries, (len(node_datums), rock.layout.datum_count))
        shares = (self.weights @ in_datum.tocsr()).tocoo()
        other = shares.col != datums[shares.row, 0]
        self.in_other_datums = shares.row[other], shares.col[other], shares.data[other]

    def _sample(
        self, elements: np.ndarray, first: int, absorbed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return sample points by (element, sample), their weights and their expected mobility.

        Each element's centre is its last sample, so that some sample always lies in the rock.
        """
        dim, count = self._spaces.dim, len(elements)
        size, generator = _LATTICES[dim]
        normal = ndtri((np.arange(size) + 0.5) / size)
        # Each Gauss point shifts the lattice differently, so that their errors cancel.
        sets = _GAUSS_POINTS * first + np.arange(_GAUSS_POINTS * count)
        shifts = (np.outer(sets, np.sqrt([2, 3, 5][:dim])) % 1 * size).astype(int)
        picks = (np.outer(np.arange(size), generator) + shifts[:, None]) % size
        coordinates = np.empty((count, _GAUSS_POINTS * size, dim))
        weights, expected = np.empty((2, *coordinates.shape[:2]))
        self._native.sample(
            *(count, elements, size, normal / normal.std(), picks),
            *(coordinates, weights, expected, absorbed),
        )
        last = [(0, 0), (0, 1)]
        axes = np.linalg.inv(elements["frame"])[:, :dim, :dim]
        offsets = np.pad(coordinates, [*last, (0, 0)]) @ axes.swapaxes(1, 2)
        return (
            elements["centre"][:, None, :dim] + offsets,
            np.pad(weights, last, constant_values=1e-12),
            np.pad(expected, last, constant_values=1),
        )

    def _onto_cells(
        self,
        elements: np.ndarray,
        datums: np.ndarray,
        points: np.ndarray,
        weights: np.ndarray,
        expected: np.ndarray,
    ) -> csr_array:
        """Sum the samples that lie in owned cells into a row of nodal weights for each element."""
        rock, geometry, basis = self._rock, self._rock.geometry, self._spaces.pressure_basis
        flat = points.reshape(-1, geometry.dim)
        found, cells, _ = rock.tree.cross(flat, np.zeros_like(flat))
        owners = found // points.shape[1]
        # Any other rock lies behind a wall that the model has missed.
        joined = rock.datum[cells] == datums[owners, 0]
        others = np.flatnonzero(~joined)
        joined[others] = (rock.datum[cells[others], None] == datums[owners[others]]).any(axis=1)
        found, cells, owners = found[joined], cells[joined], owners[joined]

        # A sample in other rock than the model expects counts as if it had crossed a contact.
        actual = rock.mobility[cells] / elements["mobility"][owners]
        transmission = 2 * actual / (actual + expected.flat[found])
        inside = barycentric(geometry.corners[cells], geometry.gradients[cells], flat[found])
        values = (weights.flat[found] * transmission)[:, None] * basis(inside)
        nodes = basis.size * rock.layout.row[cells, None] + np.arange(basis.size)
        shape = len(elements), len(rock.layout.cells["fracture"]) * basis.size
        return coo_array(
            (values.ravel(), (owners.repeat(basis.size), nodes.ravel())), shape
        ).tocsr()

    def _contacts(self, surroundings: Surroundings, absorbed: np.ndarray) -> Contacts:
        rock, geometry = self._rock, self._rock.geometry
        own = (absorbed > 0) & (surroundings.hits["rank"] == rock.comm.rank)
        cells, facets = surroundings.hits["cell"][own], surroundings.hits["facet"][own]
        feet = surroundings.feet[own][:, : geometry.dim]
        in_cell = barycentric(geometry.corners[cells], geometry.gradients[cells], feet)
        on_facet = in_cell[np.arange(geometry.dim + 1) != facets[:, None]]
        return Contacts(
            element=np.nonzero(own)[0],
            row=rock.layout.row[cells],
            facet=facets,
            share=absorbed[own],
            at_foot=self._spaces.trace_basis(on_facet.reshape(-1, geometry.dim)),
        )


def same_samples(table: np.ndarray | None, other: np.ndarray | None) -> bool:
    """Tell whether two tables of elements, or None for no pipes, give the same sample points."""
    if table is None or other is None or table.shape != other.shape:
        return table is other
    first, second = as_records(table), as_records(other)
    pairs = [(first[name], second[name]) for name in ("centre", "step", "width")]
    pairs += [(first["sides"][name], second["sides"][name]) for name in ("ratio", "jump", "leak")]
    same_frames = np.allclose(first["frame"], second["frame"], rtol=0, atol=1e-9)
    return same_frames and all(np.allclose(*pair, rtol=1e-9, atol=0) for pair in pairs)
