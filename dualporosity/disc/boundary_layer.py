"""Estimate the boundary layer of pressure at a disc's wall, and tell whether the mesh resolves it.

In Laplace space, the drawdown falls off from the wall as K₀(r/δ), where

    δ² = κ / (S s + leakage + 1 / (1/transfer + 1/(S_m s))).

Blocks in which pressure diffuses have a last term like that for each of their stores. A time t
after a change in the well, the layer that matters is that of s = 1/t. In steady flow, only leakage
leaves a layer. Skin and wellbore storage change its amplitude, and not its thickness.
"""

import math
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.sampling import Sampler
from dualporosity.discretisation.site import MeshSite
from dualporosity.physics.blocks import modes_of
from dualporosity.physics.catalogue import terms_of
from dualporosity.physics.fields import CONDUIT, FRACTURE, MATRIX
from dualporosity.physics.term import Role
from dualporosity.problem import Problem
from dualporosity.results.doubts import Doubt

#: A layer that is this share of the resolved one still has an error below 1%, and no warning.
_LENIENCE = 0.9


def has_well(layout: Layout) -> bool:
    """Tell whether a problem is on a disc, with a conduit and with rock."""
    return layout.domain.disc is not None and {CONDUIT, FRACTURE} <= set(layout.present)


def _rock_coefficients(
    problem: Problem, layout: Layout, sampler: Sampler
) -> tuple[MeshSite, dict[tuple[str | None, object], object]]:
    """Return a disc's rock, and its terms' coefficients by (continuum, role)."""
    number = layout.region_names.index("rock")
    region = list(problem.regions.values())[number]
    site = MeshSite.of_region(problem, layout, sampler, number)
    coefficients: dict[tuple[str | None, object], object] = {}
    for term in terms_of(region._table, site.given):
        if any(key.name in site.given for key in term.keys):  # steady flow needs no storage
            for role, values in term.coefficients(site).items():
                coefficients[term.continuum, role] = values
    return site, coefficients


class BoundaryLayer:
    """The boundary layer in a disc's rock: at the wall of its well or, if `at_edge`, at its edge.

    Making one is collective. Where the rock varies around the disc, the least mobility is paired
    with the greatest storage and leakage.
    """

    def __init__(
        self, problem: Problem, layout: Layout, sampler: Sampler, at_edge: bool = False
    ) -> None:
        assert problem.domain.disc is not None
        self._disc = problem.domain.disc
        self._at_edge = at_edge
        #: The thinnest layer, in m, that the cells resolve.
        self._resolved = self._disc._resolved_at_edge if at_edge else self._disc._resolved_at_wall
        #: Whether the problem's degree is lower than the one that the cells are sized for.
        self._lacks_degree = problem.degree < self._disc.degree
        if self._lacks_degree:
            lowered = replace(self._disc, degree=problem.degree)
            self._resolved *= lowered._resolved_at_edge / self._disc._resolved_at_edge
        site, coefficients = _rock_coefficients(problem, layout, sampler)
        facets = layout.geometry.exterior if at_edge else layout.interface
        beside = facets[site.cells].any(axis=1)

        def greatest(continuum: str, role: Role) -> float:
            """Return a coefficient's largest value, or eigenvalue, in the cells at the layer."""
            if (continuum, role) not in coefficients:
                return 0.0
            values = np.asarray(coefficients[continuum, role])[beside]
            if values.ndim == 4:
                values = np.linalg.eigvalsh(values)
            return layout.comm.allreduce(float(values.max(initial=0.0)), op=MPI.MAX)

        self._resistance = greatest(FRACTURE, Role.RESISTANCE)
        self._storage = greatest(FRACTURE, Role.CAPACITY)
        self._leakage = max(
            greatest(FRACTURE, Role.LEAKAGE), greatest(FRACTURE, Role.AREAL_LEAKAGE)
        )
        self._transfer = greatest(MATRIX, Role.TRANSFER)
        self._matrix_storage = greatest(MATRIX, Role.CAPACITY)
        self._shares, self._rates = modes_of(np.array(int(greatest(MATRIX, Role.BLOCK_SHAPE))))

    def thickness(self, elapsed: float) -> float:
        """Return the layer's thickness δ, in m, `elapsed` seconds after a change.

        For steady flow, `elapsed` is infinite.
        """
        uptake = self._storage / elapsed + self._leakage
        if self._transfer > 0 and self._matrix_storage > 0:
            resistances = 1 / (self._transfer * self._rates) + elapsed / self._matrix_storage
            uptake += float(self._shares @ (1 / resistances))
        inverse_square = uptake * self._resistance
        return inverse_square**-0.5 if inverse_square > 0 else math.inf

    def is_resolved(self, elapsed: float) -> bool:
        """Tell whether the mesh gives the flow to 1%, some time after a change."""
        return self.thickness(elapsed) >= _LENIENCE * self._resolved

    def doubts(self, elapsed: float, least_elapsed: float) -> list[Doubt]:
        """Return a warning if the mesh is too coarse for the flow some time after a change.

        It advises a mesh that serves from `least_elapsed` on.
        """
        if self.is_resolved(elapsed):
            return []
        validity = "Leakage keeps that layer thin, so the result may be over 1% off at any time"
        if self.is_resolved(math.inf):
            validity = (
                f"The result is within 1% only from {self._resolved_from(elapsed):.2g} s after the "
                "start or a change, and for data that vary no faster than that"
            )
        thickness = self.thickness(min(elapsed, least_elapsed))
        subject = f"the disc's cells are too wide at its {'edge' if self._at_edge else 'well'}"
        detail = (
            f"the pressure varies within {thickness:.2g} m of it, and they resolve "
            f"{self._resolved:.2g} m. {validity}. {self._advice(thickness)}"
        )
        return [Doubt(subject, detail)]

    def _advice(self, thickness: float) -> str:
        """Say how to get a mesh that resolves a layer of this thickness."""
        if self._at_edge:
            return "For earlier times, make a mesh in Gmsh that is finer there"
        if self._lacks_degree:
            return f"Use the degree that the Disc is sized for, {self._disc.degree}"
        if self._disc.degree == 1:
            return "Use a degree of 2 or more"
        if thickness < self._disc._thinnest_layer:
            return f"No boundary_layer makes this disc resolve {thickness:.2g} m"
        return (
            f"Set boundary_layer = {thickness:.2g} in the Disc, or under [mesh]. That changes the "
            "mesh, so a checkpoint, a saved solution or values by cell must be made again"
        )

    def _resolved_from(self, elapsed: float) -> float:
        """Return a time at which the layer is thick enough, given one at which it is not."""
        while not self.is_resolved(elapsed):
            elapsed *= 1.1
        return 1.05 * elapsed  # so that it still holds when it is rounded
