"""Check an axisymmetric problem, and find its well's screen among the facets of the mesh."""

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import anywhere, total
from dualporosity.errors import InputError
from dualporosity.mesh.layers import SAME_LEVEL
from dualporosity.problem import Conduit, Problem, well_shape

#: A facet lies on the well's wall if its radius is within this share of the well's.
_ON_WALL = 1e-6


def check_axisymmetric(problem: Problem) -> None:
    """Refuse what has no meaning in r and z. This is collective."""
    for name, region in problem.regions.items():
        if isinstance(region, Conduit):
            raise InputError(
                f"regions.{name}: an axisymmetric model has only rock, and no conduit. Give its "
                "well under wells"
            )
    for name in problem.pipes:
        raise InputError(f"pipes.{name}: an axisymmetric model has no pipes, only a well")
    if anywhere(problem.domain.comm, problem.domain.cells.corners[..., 0] < 0):
        raise InputError(
            "the first coordinate of an axisymmetric mesh is r, which is never negative"
        )


def screen_facets(problem: Problem) -> np.ndarray:
    """Return a mask of the screen of an axisymmetric problem's well, by (cell, facet). Collective.

    Raises:
        InputError: If the mesh does not follow the well's wall, or the ends of its screen.
    """
    (name,) = problem.wells
    radius, screen, skin = well_shape(problem.wells)
    wall = radius * np.exp(-skin)
    geometry, comm = problem.domain.cells, problem.domain.comm
    corners = geometry.facet_points(geometry.exterior)
    is_open = (abs(corners[..., 0] / wall - 1) < _ON_WALL).all(axis=1)
    advice = "Let the mesh follow it"
    if problem.domain.layers is not None:
        advice = "The layers were meshed for another well, so make a new Problem"
    if not anywhere(comm, is_open):
        least = comm.allreduce(geometry.corners[..., 0].min(initial=np.inf), op=MPI.MIN)
        widened = ", to which its negative skin widens it" if skin else ""
        raise InputError(
            f"wells.{name}: the mesh has no boundary at the well's wall, r = {wall:.6g} "
            f"m{widened}. Its least r is {least:.6g} m. {advice}"
        )
    if screen is not None:
        slack = 10 * SAME_LEVEL * np.ptp(geometry.bounds()[1])
        heights = corners[..., 1]
        is_open &= ((heights > screen[0] - slack) & (heights < screen[1] + slack)).all(axis=1)
        length = total(comm, np.ptp(heights[is_open], axis=1))
        if length < screen[1] - screen[0] - 4 * slack:
            raise InputError(
                f"wells.{name}: its screen, from {screen[0]:g} to {screen[1]:g} m, has facets of "
                f"the mesh over only {length:.6g} m. The wall needs a node at each of its ends. "
                f"{advice}"
            )
    mask = np.zeros_like(geometry.exterior)
    mask[geometry.exterior] = is_open
    return mask
