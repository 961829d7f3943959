"""A tracer's concentrations at one time, and its curves until then, as a solution holds them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count
from math import comb

import numpy as np

from dualporosity.base.parallel import large
from dualporosity.discretisation.spaces import Basis, Spaces
from dualporosity.mesh.cells import Cells
from dualporosity.output.node_order import from_file_order, in_file_order

#: A tracer's field has its name after one of these: in the mobile water, and in the matrix.
MOBILE_PREFIX = "tracers."
MATRIX_PREFIX = "matrix_tracers."
#: The group of a checkpoint that has the state of the tracers' runs.
RUNS = "transport/"
#: The tracer has arrived once its concentration reaches this share of its peak.
ARRIVAL = 0.01
#: For each place that water has left by, rows of a time in s, the concentration then in kg/m³, and
#: the mass recovered until then in kg. They come from the tracer's steps.
Curves = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class TracerFields:
    """The concentrations of one tracer in kg/m³. All of them lie within its `bounds`.

    Attributes:
        basis: The basis of the values in cells, which has the tracer's own degree.
        bounds: The least and the greatest concentration of its data. Values between the nodes
            must be clipped to these.
        mobile: In conduits and in the rock's fractures, by (owned cell, node).
        matrix: The mean in the matrix, likewise. It is NaN where there is none.
        pipes: The mean in the mobile water of each of the pipes' edges, whole on every rank.
        macrofractures: The mean in each of this rank's elements of the macrofractures.
        curves: The breakthrough curves so far, which are alike on all ranks.
    """

    basis: Basis
    bounds: tuple[float, float]
    mobile: np.ndarray
    matrix: np.ndarray
    pipes: np.ndarray
    macrofractures: np.ndarray
    curves: Curves

    def packed(self, geometry: Cells, elements: np.ndarray) -> dict[str, np.ndarray]:
        """Return the datasets of a file, which are whole on the first rank. This is collective.

        `elements` is the `order` of this rank's elements of the macrofractures.
        """
        cells = geometry.comm, geometry.index, geometry.corners, self.basis
        pairs = large(geometry.comm).allgather((elements, self.macrofractures))
        order, means = map(np.concatenate, zip(*pairs, strict=True))
        return {
            "nodes": self.basis.nodes.copy(),
            "bounds": np.array(self.bounds),
            "mobile": in_file_order(*cells, self.mobile),
            "matrix": in_file_order(*cells, self.matrix),
            "pipes": self.pipes.copy(),
            "macrofractures": means[np.argsort(order)],
            **packed_curves(self.curves),
        }

    @classmethod
    def unpacked(
        cls, geometry: Cells, elements: np.ndarray, datasets: dict[str, np.ndarray]
    ) -> "TracerFields":
        """Return what `packed` has stored, which every rank now has. This is collective."""
        dim, size = geometry.dim, len(datasets["nodes"])
        degree = next(each for each in count(1) if comb(each + dim, dim) >= size)
        basis = Spaces(geometry.mesh, degree).velocity_basis
        cells = geometry.comm, geometry.index, geometry.corners, basis
        order = np.sort(np.concatenate(large(geometry.comm).allgather(elements)))
        least, greatest = datasets["bounds"].tolist()
        return cls(
            basis=basis,
            bounds=(least, greatest),
            mobile=from_file_order(*cells, datasets["mobile"]),
            matrix=from_file_order(*cells, datasets["matrix"]),
            pipes=datasets["pipes"],
            macrofractures=datasets["macrofractures"][np.searchsorted(order, elements)],
            curves=unpacked_curves(datasets),
        )


def packed_curves(curves: Curves, prefix: str = "") -> dict[str, np.ndarray]:
    """Return two datasets: all curves' rows, and JSON with the number of each place's rows."""
    counts = json.dumps({place: len(rows) for place, rows in curves.items()})
    return {
        f"{prefix}curves": np.concatenate([np.empty((0, 3)), *curves.values()]),
        f"{prefix}curve_rows": np.frombuffer(counts.encode(), np.uint8),
    }


def unpacked_curves(datasets: Mapping[str, np.ndarray], prefix: str = "") -> Curves:
    """Return what `packed_curves` has stored."""
    counts = json.loads(datasets[f"{prefix}curve_rows"].tobytes())
    parts = np.split(datasets[f"{prefix}curves"], np.cumsum(list(counts.values()), dtype=int))
    return dict(zip(counts, parts[:-1], strict=True))
