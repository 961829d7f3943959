"""Make the domain that a case's [mesh] table describes."""

from pathlib import Path
from typing import Any

from dualporosity.case.schema import Case
from dualporosity.case.values import has_unit, scalar, unit_size
from dualporosity.domain import Domain
from dualporosity.errors import about
from dualporosity.mesh.shapes import Disc, box_mesh
from dualporosity.physics.catalogue import MODELS


def read_domain(case: Case, folder: Path, earlier: Domain | None) -> tuple[Domain, dict[str, Any]]:
    """Return it with the table in SI units. A shape's bare lengths are in `length_unit`.

    The `earlier` domain is that of the same case with other values.
    """
    mesh = case.mesh
    record: dict[str, Any] = {**mesh.given(), "length_unit": mesh.length_unit}
    with about("mesh.length_unit"):
        size = 1.0 if mesh.length_unit == "m" else unit_size(mesh.length_unit, "m")

    def length(given: float | str) -> float:
        return scalar(given, "m") * (1 if has_unit(given) else size)

    for key, given in mesh.given().items():
        with about(f"mesh.{key}"):
            if key == "thickness":
                record[key] = scalar(given, "m")
            elif key in ("size", "well_radius", "radius", "boundary_layer"):
                record[key] = [*map(length, given)] if key == "size" else length(given)
    conduits = {
        name: region for name, region in case.regions.items() if MODELS[region.model] == "conduit"
    }
    if mesh.file is not None:
        with about("mesh.file"):
            domain = earlier or Domain(folder / mesh.file, conduits=conduits, length_unit=size)
        return domain, record
    options: dict[str, Any] = {} if case.degree is None else {"degree": case.degree}
    for name in (name for name, region in conduits.items() if region.skin is not None):
        with about(f"regions.{name}.skin"):
            options["skin"] = scalar(conduits[name].skin, "")
    with about("mesh"):
        if earlier is not None:
            if earlier.disc is not None and earlier.disc.boundary_layer is not None:
                record["boundary_layer"] = earlier.disc.boundary_layer
            return earlier._with_skin(options.get("skin", 0.0)), record
        if mesh.shape == "box":
            return Domain(box_mesh(record["size"], record["cells"])), record
        options["boundary_layer"] = record.get("boundary_layer")
        disc = Disc(record["well_radius"], record.get("radius"), **options)
        return Domain(disc, conduits=conduits), record
