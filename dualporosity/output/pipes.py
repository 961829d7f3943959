"""Add pipes to the results: their near field to the probes, and their lines to ParaView's files.

Each function does nothing for a solution without pipes, so its callers need not ask.
"""

from pathlib import Path

import numpy as np
from mpi4py import MPI

from dualporosity.base.parallel import on_root
from dualporosity.formats import vtk
from dualporosity.output.fields import Fields
from dualporosity.output.locating import Located
from dualporosity.output.postprocessing import higher_degrees
from dualporosity.output.tracers import MOBILE_PREFIX
from dualporosity.physics.saturation import Column


def add_near_field(values: dict[str, np.ndarray], fields: Fields, located: Located) -> None:
    """Correct the pressure among the `values` at some points. The call is collective.

    Near a pipe, the rock's pressure varies too fast for the cells' polynomials, so two things are
    added within the pipes' reach. One is the pipes' analytic near field. The other is two more
    degrees of the smooth remainder, from `postprocessing`. Around a well in r and z, those degrees
    are added everywhere. A solution that was saved without its near field keeps the mesh's
    pressure. The `values` must hold that pressure, as the near field in unconfined rock depends
    on it.
    """
    if fields.resistance is None:
        return
    drops = near_field_drops(located.points, fields.lines, fields.domain.comm)[located.owned]
    near = ((drops != 0) | fields.sites.axisymmetric) & ~fields.free[located.cells]
    added = np.zeros(len(drops))
    if near.any():
        cells = located.cells[near]
        smooth = higher_degrees(fields, cells, located.coordinates[near], fields.resistance[cells])
        added[near] = smooth - drops[near]
        if "bottom" in fields.cell_data:
            pressure = values["pressure"][located.owned][near] + smooth
            added[near] = smooth - _drops_below_water_table(fields, cells, pressure, drops[near])
    values["pressure"] += located.gathered(added)


def _drops_below_water_table(
    fields: Fields, cells: np.ndarray, pressure: np.ndarray, drops: np.ndarray
) -> np.ndarray:
    """Return the drops in pressure at some points, where those in unconfined rock are in Ψ."""
    assert fields.weight is not None
    bottom, top = (fields.cell_data[name][cells] for name in ("bottom", "top"))
    per_thickness = 1 / fields.lines["thickness"][0] if "thickness" in fields.lines else 1.0
    column = Column(bottom, top - bottom, 0, 1 / fields.weight, per_thickness)
    potential = np.maximum(column.potential(pressure), 0)
    lowered = np.maximum(potential - drops / column.as_pressure, 0)
    below = column.pressure_of(potential) - column.pressure_of(lowered)
    return np.where(np.isnan(bottom), drops, below)


def near_field_drops(
    points: np.ndarray, lines: dict[str, np.ndarray], comm: MPI.Comm
) -> np.ndarray:
    """Return by how much any near field among a result's lines lowers the pressure. Collective."""
    if not len(lines.get("near_field", ())):
        return np.zeros(len(points))
    from dualporosity.pipes.short_range import drops_at

    return drops_at(points, lines, comm)


def lines_file(fields_file: str | Path) -> str:
    """Return the name of the pipes' .vtu file that goes with a .pvtu file of the fields."""
    return f"{str(fields_file).removesuffix('.pvtu')}_pipes.vtu"


def write_lines(fields: Fields, fields_file: Path) -> None:
    """Write the pipes as line cells, beside a .pvtu file of the fields. The call is collective."""
    if "edges" in fields.lines:
        path = Path(lines_file(fields_file))
        on_root(fields.domain.comm, lambda: vtk.write_grid(path, _line_grid(fields)))


def _line_grid(fields: Fields) -> vtk.Grid:
    lines = fields.lines
    point_data = {"pressure": lines["pressure"]}
    if fields.weight:
        point_data["head"] = lines["pressure"] / fields.weight
    cell_data = {name: lines[name] for name in ("rate", "reynolds", "diameter", "pipe")}
    cell_data |= {MOBILE_PREFIX + name: tracer.pipes for name, tracer in fields.tracers.items()}
    return vtk.Grid(
        points=lines["points"] @ np.eye(fields.spaces.dim, 3),
        cells=lines["edges"],
        cell_dim=1,
        point_data=point_data,
        cell_data=cell_data,
    )
