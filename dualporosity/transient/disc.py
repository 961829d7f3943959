"""Check that a disc's mesh suits a run's reports and its checkpoint."""

from pathlib import Path

import numpy as np
from mpi4py import MPI

from dualporosity.disc.boundary_layer import BoundaryLayer, has_well
from dualporosity.discretisation.operator import Operator
from dualporosity.domain import Domain
from dualporosity.errors import InputError
from dualporosity.formats import hdf5
from dualporosity.mesh.shapes import Disc
from dualporosity.results.interpolant import Interpolant
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transient.step import values_of
from dualporosity.transient.stepper import Stepper

#: The share of the largest change in pressure from which a layer at the edge matters.
_FELT_AT_EDGE = 0.01


class DiscCheck:
    """Warns of reports that come too soon after a change for a disc's cells."""

    def __init__(self, discrete: Discretisation, stepper: Stepper) -> None:
        self._discrete, self._stepper = discrete, stepper
        self._layers: dict[Operator, tuple[BoundaryLayer, BoundaryLayer]] = {}

    def doubts(self, interpolant: Interpolant) -> list[str]:
        """Return the warnings for the state that the run has just reached. This is collective."""
        discrete, stepper = self._discrete, self._stepper
        if not has_well(discrete.layout):
            return []
        at_wall, at_edge = self._present_layers()
        elapsed, measure = stepper.time_scale, stepper.step_measure
        is_edge_held = any(each.given() for each in discrete.problem.boundaries.values())
        is_edge_coarse = is_edge_held and not at_edge.is_resolved(elapsed)
        if at_wall.is_resolved(elapsed) and not is_edge_coarse:
            return []
        values = values_of(interpolant, measure.reference_pressure)
        largest_change = measure.sizes(values)[0]
        if largest_change <= measure.floors(values)[0]:  # the rock is at rest
            return []
        doubts = at_wall.doubts(elapsed, stepper.breakpoints.shortest_wait())
        changes = values["fracture"] - measure.origin["fracture"]
        if is_edge_coarse and self._range_near_edge(changes) > _FELT_AT_EDGE * largest_change:
            doubts += at_edge.doubts(elapsed, elapsed)
        return doubts

    def _present_layers(self) -> tuple[BoundaryLayer, BoundaryLayer]:
        discrete = self._discrete
        if discrete.operator not in self._layers:
            setting = discrete.problem, discrete.layout, discrete.sampler
            layers = BoundaryLayer(*setting), BoundaryLayer(*setting, at_edge=True)
            self._layers = {discrete.operator: layers}
        return self._layers[discrete.operator]

    def _range_near_edge(self, values: np.ndarray) -> float:
        """Return the range of some nodal values of the rock, in the outer half of the disc."""
        layout = self._discrete.layout
        assert layout.domain.disc is not None
        centres = layout.geometry.corners[layout.cells["fracture"]].mean(axis=1)
        halfway = (layout.domain.disc.inner_radius + layout.domain.disc._outer_radius) / 2
        outer = values[np.linalg.norm(centres, axis=1) > halfway]
        ends = np.array([outer.max(initial=-np.inf), -outer.min(initial=np.inf)])
        layout.comm.Allreduce(MPI.IN_PLACE, ends, op=MPI.MAX)
        return float(ends.sum())


def disc_of_file(path: Path, disc: Disc, comm: MPI.Comm) -> Disc:
    """Return a disc with the thin rings that a solution or a checkpoint was saved with.

    If the file's mesh differs in more than those, the disc is returned as it is.
    """
    return disc._with_cell_count(int(hdf5.read(path, comm).edges[-1]))


def check_thin_rings(path: Path, domain: Domain) -> None:
    """If a checkpoint was saved with other thin rings, say how to get its mesh."""
    if domain.disc is None:
        return
    if (saved := disc_of_file(path, domain.disc, domain.comm)) != domain.disc:
        setting = "no boundary_layer"
        if saved.boundary_layer is not None:
            setting = f"boundary_layer = {saved.boundary_layer:g}"
        raise InputError(f"{path} was saved on another mesh, such as this disc has with {setting}")
