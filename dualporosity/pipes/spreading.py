"""Regularise the line sources: spread each element's inflow over the cells around it.

The regularised source is the solution of the heat equation at the time σ²/2, from a unit pulse on
the element (near_field.py). In unbounded rock it is the element convolved with a Gaussian of the
standard deviation σ. A closed wall folds it back, and other rock or a fault passes some of it on. A
wall with a pressure behind it absorbs a part. That part of the inflow goes straight from the wall
to the pipe, and passes through no cell.

The source is integrated against the pressure's basis functions by quasi-Monte Carlo quadrature.
Around each of three Gauss points of an element, the points of a rank-1 lattice are mapped through
the inverse of the source's distribution along each axis (spreading.c).

The same weights give the mean pressure that drives the inflow, so the coupling is symmetric.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import coo_array, csr_array, diags_array, vstack
from scipy.special import ndtri

from dualporosity.backend.kernels import batches
from dualporosity.discretisation.spaces import Spaces
from dualporosity.mesh.cells import barycentric
from dualporosity.physics.fields import FRACTURE
from dualporosity.pipes.frames import is_upright
from dualporosity.pipes.native import load_native
from dualporosity.pipes.rock import Rock
from dualporosity.pipes.surroundings import Surroundings, as_records

#: For each dimension, the size and the generating vector of a good rank-1 lattice.
_LATTICES = {2: (55, [1, 21]), 3: (37, [1, 11, 17])}
#: A well in a 2D mesh is a single element, so no neighbour evens out its errors. It gets this one.
_WELL_LATTICE = (377, [1, 144])
#: An upright element in a 3D mesh is spread within its layer alone, by this one.
_LAYER_LATTICE = (89, [1, 34])
#: Travel times feel the error of each cell's share, which the pressure evens out. So for particles
#: (resolved.py), those two and that of a 3D mesh give way to these.
_FINE_SPACE_LATTICE = (597, [1, 63, 169])
_FINE_WELL_LATTICE, _FINE_LAYER_LATTICE = (4181, [1, 1597]), (987, [1, 377])
#: The Gauss points along an element. This matches `POINTS` in images.h.
_GAUSS_POINTS = 3
_Lattice = tuple[int, list[int]]


class Contacts(NamedTuple):
    """The pairs of an element and an owned facet through which it draws water directly.

    Attributes:
        element: The element of each pair.
        row: The row of the facet's cell in the arrays of the rock.
        facet: The facet's number in that cell.
        share: The share of the element's inflow that comes through the facet.
        trace_weights: The values of the facet's basis functions where the element's ray meets it,
            of shape (pairs, nodes).
    """

    element: np.ndarray
    row: np.ndarray
    facet: np.ndarray
    share: np.ndarray
    trace_weights: np.ndarray


class Spreading:
    """The regularised sources of n elements, on this rank's cells. Construction is collective.

    Args:
        in_rock: Marks the elements that draw on the rock. The others have only `means`.
        is_fine: Whether to take the finer lattices.

    Attributes:
        means: A sparse matrix with a row for each element, and a column for each (owned cell of the
            rock, node of the pressure). Summed over the ranks, its product with the fractures'
            pressure is the mean of that pressure under each source.
        weights: `means`, with each row scaled by the share of the inflow that the cells supply.
        contacts: The facets that supply the rest of the inflow.
        in_other_datums: Three arrays, for the sources that reach through a fault into rock with
            another pressure datum: the element, that datum, and the weight of this rank's cells
            there.
    """

    def __init__(
        self,
        rock: Rock,
        spaces: Spaces,
        surroundings: Surroundings,
        in_rock: np.ndarray,
        is_fine: bool = False,
    ) -> None:
        self._rock = rock
        self._spaces = spaces
        self._node_count = len(rock.layout.cells[FRACTURE]) * spaces.pressure_basis.size
        elements, datums = surroundings.elements, surroundings.datums
        absorbed = np.zeros(surroundings.hits.shape)
        blocks = [csr_array((0, self._node_count))]
        for batch, lattice in _batches(elements, spaces.dim, is_fine):
            samples = self._sample(elements[batch], batch.start, lattice, absorbed[batch])
            blocks.append(self._integrate(elements[batch], datums[batch], *samples))
        integrals = vstack(blocks, format="csr")

        # Some samples fall outside the rock. Normalising the rest conserves mass exactly.
        row_sums = np.array(integrals.sum(axis=1), float)
        rock.comm.Allreduce(MPI.IN_PLACE, row_sums)
        self.means = diags_array(1 / row_sums) @ integrals
        absorbed[~in_rock] = 0
        self.weights = diags_array(in_rock - absorbed.sum(axis=(1, 2, 3))) @ self.means
        self.contacts = self._find_contacts(surroundings, absorbed)
        self.in_other_datums = self._weights_in_other_datums(datums[:, 0])

    def _sample(
        self, elements: np.ndarray, first: int, rule: _Lattice, absorbed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sample the sources of a batch of elements, which starts at the element `first`.

        The share of each source that each wall absorbs is added to `absorbed`.

        Returns:
            Three arrays by (element, sample): the points in the mesh's coordinates, their weights,
            and the mobility that the idealised rock has there, over the element's.
        """
        count = len(elements)
        size, generator = rule
        dim = len(generator)
        mesh_dim = self._spaces.dim
        quantiles = ndtri((np.arange(size) + 0.5) / size)
        # Each Gauss point shifts the lattice differently, so that their errors cancel.
        gauss_points = _GAUSS_POINTS * first + np.arange(_GAUSS_POINTS * count)
        shifts = (np.outer(gauss_points, np.sqrt([2, 3, 5][:dim])) % 1 * size).astype(int)
        lattice = (np.outer(np.arange(size), generator) + shifts[:, None]) % size
        coordinates = np.empty((count, _GAUSS_POINTS * size, dim))
        weights = np.empty(coordinates.shape[:2])
        expected = np.empty(coordinates.shape[:2])
        load_native("spreading", self._rock.comm, dim).sample(
            *(count, elements, size, quantiles / quantiles.std(), lattice),
            *(coordinates, weights, expected, absorbed),
        )
        # The centre is one more sample, of a tiny weight, so that one always lies in the rock.
        one_more = [(0, 0), (0, 1)]
        axes = np.linalg.inv(elements["frame"])[:, :mesh_dim, :dim]
        offsets = np.pad(coordinates, [*one_more, (0, 0)]) @ axes.swapaxes(1, 2)
        if dim < mesh_dim:
            along = (np.arange(offsets.shape[1] - 1) * 2**0.5 + 0.1) % 1 - 0.5
            offsets[:, :-1] += (along - along.mean())[:, None] * elements["step"][:, None]
        return (
            elements["centre"][:, None, :mesh_dim] + offsets,
            np.pad(weights, one_more, constant_values=1e-12),
            np.pad(expected, one_more, constant_values=1),
        )

    def _integrate(
        self,
        elements: np.ndarray,
        datums: np.ndarray,
        points: np.ndarray,
        weights: np.ndarray,
        expected: np.ndarray,
    ) -> csr_array:
        """Sum the basis functions over the samples in owned cells, into a row for each element."""
        rock = self._rock
        geometry = rock.geometry
        basis = self._spaces.pressure_basis
        all_points = points.reshape(-1, geometry.dim)
        samples, cells = rock.tree.locate(all_points)
        sources = samples // points.shape[1]
        # Rock of an unlisted datum lies behind a wall that the idealised rock has missed.
        reached = rock.datum[cells] == datums[sources, 0]
        others = np.flatnonzero(~reached)
        reached[others] = (rock.datum[cells[others], None] == datums[sources[others]]).any(axis=1)
        samples, cells, sources = samples[reached], cells[reached], sources[reached]

        # A sample in rock of another mobility than expected gets the transmission factor of a plane
        # wall between the two.
        actual = rock.mobility[cells] / elements["mobility"][sources]
        transmission = 2 * actual / (actual + expected.flat[samples])
        local = barycentric(geometry.corners[cells], geometry.gradients[cells], all_points[samples])
        values = (weights.flat[samples] * transmission)[:, None] * basis(local)
        nodes = basis.size * rock.layout.row[cells, None] + np.arange(basis.size)
        entries = values.ravel(), (sources.repeat(basis.size), nodes.ravel())
        return coo_array(entries, (len(elements), self._node_count)).tocsr()

    def _find_contacts(self, surroundings: Surroundings, absorbed: np.ndarray) -> Contacts:
        """Assign what each wall absorbs to the facet that it stands for, if this rank owns that."""
        rock = self._rock
        geometry = rock.geometry
        is_contact = (absorbed > 0) & (surroundings.hits["rank"] == rock.comm.rank)
        cells = surroundings.hits["cell"][is_contact]
        facets = surroundings.hits["facet"][is_contact]
        points = surroundings.hit_points[is_contact][:, : geometry.dim]
        in_cell = barycentric(geometry.corners[cells], geometry.gradients[cells], points)
        on_facet = in_cell[np.arange(geometry.dim + 1) != facets[:, None]]
        return Contacts(
            element=np.nonzero(is_contact)[0],
            row=rock.layout.row[cells],
            facet=facets,
            share=absorbed[is_contact],
            trace_weights=self._spaces.trace_basis(on_facet.reshape(-1, geometry.dim)),
        )

    def _weights_in_other_datums(self, own: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return `in_other_datums`, given each element's own datum."""
        layout = self._rock.layout
        node_datums = layout.datum_index[FRACTURE].repeat(self._spaces.pressure_basis.size)
        entries = np.ones(self._node_count), (np.arange(self._node_count), node_datums)
        in_datum = coo_array(entries, (self._node_count, layout.datum_count))
        shares = (self.weights @ in_datum.tocsr()).tocoo()
        is_other = shares.col != own[shares.row]
        return shares.row[is_other], shares.col[is_other], shares.data[is_other]


def _batches(elements: np.ndarray, dim: int, is_fine: bool) -> Iterator[tuple[slice, _Lattice]]:
    """Yield batches of elements that take the same lattice, each with that lattice."""
    upright = is_upright(elements)
    starts = np.flatnonzero(np.diff(upright, prepend=~upright[:1])).tolist()
    for start, stop in pairwise([*starts, len(elements)]):
        lattice = _FINE_SPACE_LATTICE if is_fine and dim == 3 else _LATTICES[dim]
        if upright[start] and is_fine:
            lattice = _FINE_WELL_LATTICE if dim == 2 else _FINE_LAYER_LATTICE
        elif upright[start]:
            lattice = _WELL_LATTICE if dim == 2 else _LAYER_LATTICE
        for batch in batches(stop - start, 2 * _GAUSS_POINTS * lattice[0]):
            yield slice(start + batch.start, start + batch.stop), lattice


def same_samples(table: np.ndarray | None, other: np.ndarray | None) -> bool:
    """Tell whether two tables of elements give the same sample points. None stands for no pipes.

    A sample that moves into another cell changes the result by a small jump, which a finite
    difference must not mistake for a slope.
    """
    if table is None or other is None or table.shape != other.shape:
        return table is other
    first, second = as_records(table), as_records(other)
    pairs = [(first[name], second[name]) for name in ("centre", "step", "width")]
    pairs += [(first["sides"][name], second["sides"][name]) for name in ("ratio", "jump", "leak")]
    same_frames = np.allclose(first["frame"], second["frame"], rtol=0, atol=1e-9)
    return same_frames and all(np.allclose(*pair, rtol=1e-9, atol=0) for pair in pairs)
