"""`dualporosity check`: make every check that needs no solve, and describe the case."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from dualporosity.attributes.attribute import Attribute
from dualporosity.base.parallel import anywhere, together, total
from dualporosity.case import gis_output
from dualporosity.case.display import settings_lines
from dualporosity.case.fitting import parameters
from dualporosity.case.loading import load_study
from dualporosity.case.pipes import report as pipe_report
from dualporosity.case.schema import Case
from dualporosity.case.study import Study
from dualporosity.case.times import time_text
from dualporosity.case.tracers import report as tracer_report
from dualporosity.case.wells import report as well_report
from dualporosity.domain import Domain, Name
from dualporosity.physics.catalogue import KEYS, MODELS
from dualporosity.physics.fields import CONDUIT, RESERVOIR
from dualporosity.physics.keys import Key


def check(case: Case, path: Path, output: Path) -> None:
    """Check the case that was read from `path`, and print its description. It is collective.

    A map's mesh is drawn in the folder `output`, before the checks whose errors it may explain.
    """
    study = load_study(case, path)
    gis_output.check_request(study)
    if case.mesh.shape == "map" and case.output.plots:
        _draw_mesh(study, path, output / "mesh.png")
    solver = (study.simulation(solve=False) if case.time else study.solver())._solver
    discrete = solver.discrete
    discrete.loads(study.start)  # which checks the sources and boundary values
    _print(_mesh(study))
    _print(_dates(study))
    _print(_regions(study))
    _print(_boundaries(study))
    _print(_macrofractures(study))
    _print(_sections(study))
    _print(pipe_report.description(study, solver))
    _print(well_report.description(study))
    _print(tracer_report.description(study))
    if discrete.coupling is not None:
        solver.doubts.add(discrete.coupling.warnings())
    _print(_records(study))
    _print(_fit(study))
    if discrete.datums.sealed.any():
        print("Where no boundary fixes a pressure, it will have zero mean.")
    print(f"Degree {study.problem.degree}: {solver.set_up.plan}")
    solver.set_up.check_memory()
    print("The case is valid.")


def _draw_mesh(study: Study, case: Path, path: Path) -> None:
    from dualporosity.plots.mesh import draw_mesh, gather_picture

    domain = study.domain
    picture = gather_picture(study.problem, study.points)
    with together(domain.comm):
        if domain.comm.rank == 0:
            try:
                draw_mesh(picture, f"{case.name}: {domain.cell_count:,} cells", path)
            except OSError as error:
                warnings.warn(f"cannot write {path}: {error.strerror}", stacklevel=1)
            else:
                print(f"The mesh is drawn in {path}.")


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        print(line)


def _mesh(study: Study) -> Iterator[str]:
    source = study.case.mesh.file or study.case.mesh.shape
    extent = " x ".join(f"{high - low:.6g}" for low, high in study.domain.cells.bounds())
    yield f"{source}: {study.domain.cell_count:,} cells, {extent} m. Values are in SI units."
    yield from study.mesher.notes()


def _dates(study: Study) -> Iterator[str]:
    if study.origin is not None:
        times = 0.0, study.start, study.end
        origin, start, end = (time_text(time, study.origin) for time in times)
        yield f"t = 0 is {origin}. The run goes from {start} to {end}."


def _regions(study: Study) -> Iterator[str]:
    domain = study.domain
    yield "\nRegions"
    for name, settings in study.resolved["regions"].items():
        volumes = domain.cells.volumes[domain.region(name).members]
        yield f"  {name}: {_measured(domain, volumes, 'cells', domain.cells.dim)}"
        yield from settings_lines(settings, MODELS[settings["model"]])


def _boundaries(study: Study) -> Iterator[str]:
    """Describe each group of facets, the facets in no group, and the interface."""
    domain = study.domain
    geometry = domain.cells
    in_conduit = np.zeros(geometry.count, bool)
    for name, settings in study.resolved["regions"].items():
        in_conduit[domain.region(name).members] = MODELS[settings["model"]] == CONDUIT

    def size(facets: np.ndarray) -> str:
        return _measured(domain, geometry.areas[facets], "facets", geometry.dim - 1)

    yield "\nBoundaries"
    given = study.resolved.get("boundaries", {})
    settings_by_tag = {domain.boundary(name).tag: settings for name, settings in given.items()}
    in_no_group = geometry.exterior.copy()
    macrofractures = {domain.boundary(name).tag for name in study.problem.macrofractures}
    for group in domain.boundaries:
        settings = settings_by_tag.get(group.tag)
        members = geometry.marked(group.members)
        outer = members & geometry.exterior
        in_no_group &= ~outer
        sides = {CONDUIT: outer[in_conduit], RESERVOIR: outer[~in_conduit]}
        beside = [name for name, facets in sides.items() if anywhere(domain.comm, facets)]
        if beside:
            yield f"  {group.name} ({' and '.join(beside)}): {size(outer)}"
            yield from settings_lines(settings or {"closed": "no slip, no flow"}, "boundary")
        elif settings:
            yield f"  {group.name} (inside the rock): {size(members & geometry.later_sides())}"
            yield from settings_lines(settings, "boundary")
        elif group.tag not in macrofractures:
            yield f"  {group.name}: not on the outer boundary"
    if anywhere(domain.comm, in_no_group):
        yield f"  in no group, so closed: {size(in_no_group)}"
    interface = (geometry.sides(in_conduit) == 1) & ~geometry.exterior
    yield f"\nInterface: {size(interface & in_conduit[:, None])}"


def _macrofractures(study: Study) -> Iterator[str]:
    if study.problem.macrofractures:
        yield "\nMacrofractures"
    for name, settings in study.resolved.get("macrofractures", {}).items():
        yield f"  {name}: {_measured_group(study.domain, name, 'elements')}"
        yield from settings_lines(settings, "macrofracture")
        for key, value in study.problem.macrofractures[name].given().items():
            if isinstance(value, Attribute):
                yield f"      {_range(study.domain, name, value, KEYS['macrofracture'][key])}"


def _range(domain: Domain, group: str, attribute: Attribute, key: Key) -> str:
    """Give the range of a key that comes from an attribute, in which a wrong unit would show."""
    from dualporosity.attributes.features import Features  # which few cases need

    values = Features(domain, group).values(attribute).values()
    extremes = f"{min(values):.6g} to {max(values):.6g} {key.unit}"
    return f"The {key.name} of its {len(values):,} feature(s) is {extremes}."


def _sections(study: Study) -> Iterator[str]:
    if study.problem.sections:
        yield "\nSections"
    for name, direction in study.problem.sections.items():
        size = _measured_group(study.domain, name, "facets")
        yield f"  {name}: {size}. Flow along {direction!r} is positive"


def _records(study: Study) -> Iterator[str]:
    if study.convert.records.by_key:
        yield "\nSchedules from files"
        yield from study.convert.records.description(study.end)


def _fit(study: Study) -> Iterator[str]:
    """Describe the marked values and the observations."""
    if study.case.marks:
        yield "\nTo fit"
        yield from (f"  {parameter.name}" for parameter in parameters(study))
    if study.observations:
        yield "\nObservations"
    for name, observation in study.observations.items():
        values = observation._values
        line = f"  {name}: {len(values):,} of {observation.of}"
        line += f", {values.min():.6g} to {values.max():.6g}"
        if study.case.time:
            line += f", t = {observation._times.min():g} to {observation._times.max():g} s"
        yield line
        yield from (f"      {note}" for note in study.file_notes[f"observations.{name}"])


def _measured_group(domain: Domain, name: Name, things: str) -> str:
    """Give the count and the total size of a group's facets, each of which counts once."""
    geometry = domain.cells
    facets = geometry.marked(domain.boundary(name).members) & geometry.later_sides()
    return _measured(domain, geometry.areas[facets], things, geometry.dim - 1)


def _measured(domain: Domain, sizes: np.ndarray, things: str, dim: int) -> str:
    """Give the count and the total size, on all ranks, of some things of dimension `dim`."""
    count = domain.comm.allreduce(len(sizes))
    unit = "m" if dim == 1 else f"m^{dim}"
    return f"{count:,} {things}, {total(domain.comm, sizes):.6g} {unit}"
