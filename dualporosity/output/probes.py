"""Values at points."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from dualporosity.errors import InputError
from dualporosity.mesh.cells import Cells, barycentric
from dualporosity.mesh.data import place
from dualporosity.mesh.search import tree_of
from dualporosity.output.fields import Fields
from dualporosity.output.history import Row, flattened
from dualporosity.output.near_pipes import higher_degrees, near_field_drop


class Located:
    """Points, the same on all ranks, each given to the first cell of the mesh that holds it."""

    def __init__(self, geometry: Cells, points: np.ndarray) -> None:
        self._comm, self._count = geometry.comm, len(points)
        low, high = geometry.corners.min(axis=1), geometry.corners.max(axis=1)
        margin = 1e-9 * (high - low).max(axis=1, keepdims=True)
        near = (low - margin <= points.max(axis=0)) & (high + margin >= points.min(axis=0))
        cells = np.flatnonzero(near.all(axis=1))
        # Measure distance in typical cell sizes, so that flat cells meet few points.
        unit = np.median((high - low)[cells], axis=0) if len(cells) else 1.0
        radii = 0.500001 * ((high - low)[cells] / unit).max(axis=1)
        tree, origin = tree_of(points / unit)
        found = tree.query_ball_point(
            (low + high)[cells] / (2 * unit) - origin, radii, p=np.inf, return_sorted=False
        )
        which = np.fromiter(itertools.chain.from_iterable(found), int)
        cells = np.repeat(cells, [len(each) for each in found])
        weights = barycentric(geometry.corners[cells], geometry.gradients[cells], points[which])
        inside = weights.min(axis=1) > -1e-9

        nowhere = np.iinfo(np.int64).max
        first = np.full(len(points), nowhere)
        np.minimum.at(first, which[inside], geometry.index[cells[inside]])
        self._comm.Allreduce(MPI.IN_PLACE, first, op=MPI.MIN)
        self.outside = first == nowhere
        own = first[which] == geometry.index[cells]
        self._points, self.cells, self._weights = which[own], cells[own], weights[own]
        self._tables: dict[int, np.ndarray] = {}

    def require_inside(self, points: np.ndarray) -> None:
        """Refuse a point that no cell holds."""
        if self.outside.any():
            raise InputError(f"the point {place(points[self.outside][0])} lies outside the mesh")

    def field(self, fields: Fields, name: str) -> np.ndarray:
        """Evaluate one of the fields."""
        values, basis = fields.nodal(name, self.cells), fields.basis(name)
        if basis.size not in self._tables:
            self._tables[basis.size] = basis(self._weights)
        return self.shared(np.einsum("pn,pn...->p...", self._tables[basis.size], values))

    def near_pipes(self, fields: Fields, points: np.ndarray) -> np.ndarray:
        """Return what is added to the mesh's pressure, at those of the points that pipes reach."""
        drops = near_field_drop(fields, points)[self._points]
        near = (drops != 0) & ~fields.free[self.cells]
        added = np.zeros(len(drops))
        if near.any():
            added[near] = (
                higher_degrees(fields, self.cells[near], self._weights[near]) - drops[near]
            )
        return self.shared(added)

    def shared(self, values: np.ndarray) -> np.ndarray:
        """Join each rank's values at its own points. A point outside the mesh gets NaN."""
        result = np.zeros((self._count, *values.shape[1:]))
        result[self._points] = values
        self._comm.Allreduce(MPI.IN_PLACE, result)
        result[self.outside] = np.nan
        return result


#: For each mesh, some small sets of points that were asked for lately, as at each report.
_RECENT: "WeakKeyDictionary[Cells, dict[bytes, Located]]" = WeakKeyDictionary()


def _located(geometry: Cells, points: np.ndarray) -> Located:
    recent, key = _RECENT.setdefault(geometry, {}), points.tobytes()
    if (located := recent.get(key)) is None:
        located = Located(geometry, points)
        located.require_inside(points)
        if len(recent) == 64:
            recent.clear()
        if len(points) <= 1000:
            recent[key] = located
    return located


def point_values(fields: Fields, points: ArrayLike) -> dict[str, np.ndarray]:
    """Evaluate the fields at one point or many. The pressure has the pipes' near field too."""
    given, dim = np.asarray(points, float), fields.spaces.dim
    if given.shape[-1:] != (dim,) or not given.size or not np.isfinite(given).all():
        raise InputError(f"a point needs {dim} finite coordinates")
    located = _located(fields.domain.cells, given.reshape(-1, dim))
    values = {name: located.field(fields, name) for name in fields.names}
    if fields.resistance is not None:
        values["pressure"] += located.near_pipes(fields, given.reshape(-1, dim))
        if fields.weight:
            values["head"] = values["pressure"] / fields.weight
    return {name: v.reshape(given.shape[:-1] + v.shape[1:])[()] for name, v in values.items()}


def named_values(
    fields: Fields, points: Mapping[str, Sequence[float]]
) -> dict[str, dict[str, Any]]:
    """Return the fields at each named point. One outside the matrix has no values for that."""
    values = point_values(fields, list(points.values())) if points else {}
    return {
        name: {key: v[i].tolist() for key, v in values.items() if np.isfinite(v[i]).all()}
        for i, name in enumerate(points)
    }


def row(fields: Fields, points: Mapping[str, Sequence[float]]) -> Row:
    """Return the same as columns of the history."""
    return dict(flattened(named_values(fields, points), "probes."))
