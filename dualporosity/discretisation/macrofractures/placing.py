"""Find the facets of each macrofracture, and refuse a group that cannot be one."""

import numpy as np

from dualporosity.base.parallel import anywhere, total
from dualporosity.domain import Name
from dualporosity.errors import InputError
from dualporosity.mesh.cells import Cells
from dualporosity.mesh.data import place
from dualporosity.problem import Problem


def placed_macrofractures(
    problem: Problem, in_rock: np.ndarray
) -> tuple[dict[Name, np.ndarray], list[str]]:
    """Return each macrofracture's mask by (cell, facet), from both sides, and any warnings.

    `in_rock` marks the owned cells of rock. The call is collective.
    """
    domain = problem.domain
    geometry = domain.cells
    masks: dict[Name, np.ndarray] = {}
    warnings = []
    taken = np.zeros(geometry.facets.shape, bool)
    between_rock = geometry.sides(in_rock) == 2
    for name in problem.macrofractures:
        label = f"macrofractures.{name}"
        marked = geometry.marked(domain.boundary(name).members)
        if where := _first_place(geometry, marked & geometry.exterior):
            raise InputError(
                f"{label}: '{name}' has facets on the outer boundary, as at {where}. A "
                "macrofracture needs rock on both sides, and may only end on the boundary"
            )
        masks[name] = marked & between_rock
        if not anywhere(geometry.comm, masks[name]):
            raise InputError(
                f"{label}: '{name}' lies inside a conduit or on its wall. A macrofracture needs "
                "rock on both sides"
            )
        if where := _first_place(geometry, marked & ~between_rock):
            kept, whole = (total(geometry.comm, geometry.areas[m]) for m in (masks[name], marked))
            warnings.append(
                f"{label} lies partly inside a conduit: it ends on the wall, which leaves out "
                f"{1 - kept / whole:.1%} of '{name}', as at {where}"
            )
        if where := _first_place(geometry, masks[name] & taken):
            others = [each for each in masks if anywhere(geometry.comm, masks[each] & marked)]
            raise InputError(f"macrofractures.{others[0]} and {label} share facets, as at {where}")
        taken |= masks[name]
    _refuse_conditions(problem, masks, taken)
    return masks, warnings


def _refuse_conditions(problem: Problem, masks: dict[Name, np.ndarray], taken: np.ndarray) -> None:
    """Refuse a boundary that sets anything on the facets of a macrofracture."""
    geometry = problem.domain.cells
    for name, boundary in problem.boundaries.items():
        shared = taken & geometry.marked(problem.domain.boundary(name).members)
        if not boundary.given() or not (where := _first_place(geometry, shared)):
            continue
        other = next(each for each in masks if anywhere(geometry.comm, masks[each] & shared))
        opening = f"boundaries.{name} and macrofractures.{other} share facets, as at {where}"
        if "resistance" in boundary.given():
            raise InputError(
                f"{opening}, which cannot be both a fault and a macrofracture. Leave the fault "
                "out, and give normal_permeability = viscosity × aperture / resistance"
            )
        raise InputError(
            f"{opening}. A macrofracture takes a condition only where it ends on a boundary or "
            "crosses one. To hold its pressure, put a well on it"
        )


def _first_place(geometry: Cells, mask: np.ndarray) -> str:
    """Name the centre of one marked facet of any rank, or return "" if there is none."""
    centres = geometry.facet_points(mask).mean(axis=1)
    firsts = geometry.comm.allreduce(sorted(centres.tolist())[:1])
    return place(np.array(min(firsts))) if firsts else ""
