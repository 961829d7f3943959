"""Decide from a case's [output] table whether a run writes files for a GIS, and how."""

from importlib.util import find_spec
from typing import TYPE_CHECKING

from dualporosity.base import units
from dualporosity.base.parallel import on_root
from dualporosity.case.quantities import has_unit, scalar, unit_size
from dualporosity.case.study import Study
from dualporosity.errors import about
from dualporosity.physics.keys import WATER_DENSITY, specific_weight
from dualporosity.solution import Solution
from dualporosity.transient.initial import Initial

if TYPE_CHECKING:
    from dualporosity.plots.gis import GisFiles

_SETTINGS = {"gis_format", "pixel_size", "contour_interval"}


def is_requested(study: Study) -> bool:
    """Tell whether a case asks for the files: by `gis = true`, or by any setting for them."""
    output = study.case.output
    return bool(output.given().keys() & _SETTINGS) if output.gis is None else output.gis


def is_wanted(study: Study) -> bool:
    """Tell whether a run writes the files. The call is collective.

    Unless the case says otherwise, a 2D model on a map does so if the extra `maps` is installed.
    """
    case, domain = study.case, study.domain
    if case.output.gis is not None or is_requested(study):
        return is_requested(study)
    is_on_map = case.mesh.shape == "map" or domain.crs is not None
    if not is_on_map or domain.cells.dim != 2 or study.problem.axisymmetric:
        return False
    from dualporosity.formats.gis.exports import LIBRARIES

    return on_root(domain.comm, lambda: all(map(find_spec, LIBRARIES)))


def check_request(study: Study) -> None:
    """Refuse, before any solve, a request that cannot be met. The call is collective."""
    if is_requested(study):
        initial = study.initial()
        in_heads = study.problem._has_twins()
        in_heads |= isinstance(initial, Initial) and initial._has_twins()
        in_heads |= isinstance(initial, Solution) and initial.mean_head is not None
        planned_files(study, in_heads)


def planned_files(study: Study, in_heads: bool) -> "GisFiles":
    """Convert and check the settings, for results in heads or in pressures. It is collective."""
    from dualporosity.plots.gis import GisFiles

    output = study.case.output
    pixel_size = interval = None
    if output.pixel_size is not None:
        with about("output.pixel_size"):
            pixel_size = scalar(output.pixel_size, "m")
            if not has_unit(output.pixel_size):
                pixel_size *= unit_size(study.case.mesh.length_unit, "m")
    if output.contour_interval is not None:
        with about("output.contour_interval"):
            interval = _interval(study, output.contour_interval, in_heads)
    with about("output"):
        axisymmetric = study.problem.axisymmetric
        return GisFiles.planned(study.domain, axisymmetric, output.gis_format, pixel_size, interval)


def _interval(study: Study, given: float | str, in_heads: bool) -> float:
    """Convert a difference in head or in pressure to metres if `in_heads`, and else to Pa."""
    quantity = units.split_quantity(str(given)) if has_unit(given) else None
    if quantity is None:
        return scalar(given, "")
    weight = specific_weight(study.resolved["fluid"].get("density") or WATER_DENSITY)
    size, is_pressure = units.factor(quantity[1], "m", "Pa")
    if is_pressure == in_heads:
        size = size / weight if in_heads else size * weight
    return quantity[0] * size
