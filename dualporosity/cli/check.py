"""`dualporosity check`."""

from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.base.parallel import total
from dualporosity.case.fitting import check_fit
from dualporosity.case.schema import Case
from dualporosity.case.study import Study
from dualporosity.physics.catalogue import KEYS, MODELS
from dualporosity.pipes.coupling import PipeCoupling
from dualporosity.results.doubts import Doubt


def check(case: Case, path: Path) -> None:
    """Make every check that needs no solve, and describe the case."""
    study = Study(case, path.parent)
    solver = (study.simulation(solve=False) if case.time else study.solver())._solver
    discrete = solver.discrete
    discrete.loads(study.resolved.get("time", {}).get("start", 0.0))

    domain, layout, geometry = study.domain, discrete.layout, study.domain.cells
    volume, area = ("m^3", "m^2") if geometry.dim == 3 else ("m^2", "m")

    def size(sizes: np.ndarray, things: str, unit: str) -> str:
        count = domain.comm.allreduce(len(sizes))
        return f"{count:,} {things}, {total(domain.comm, sizes):.6g} {unit}"

    source = case.mesh.file or case.mesh.shape
    extent = " x ".join(f"{high - low:.6g}" for low, high in geometry.bounds())
    print(f"{source}: {domain.cell_count:,} cells, {extent} m. Values are in SI units.")
    if domain._infinite_disc:
        print("The disc has no radius, so it acts as infinite.")
    print("\nRegions")
    for name, settings in study.resolved["regions"].items():
        print(f"  {name}: {size(geometry.volumes[domain.region(name).members], 'cells', volume)}")
        _list(settings, MODELS[settings["model"]])
    print("\nBoundaries")
    listed = {domain.boundary(n).tag: s for n, s in study.resolved.get("boundaries", {}).items()}
    untagged = geometry.exterior.copy()
    for group in domain.boundaries:
        mask = geometry.marked(group.members) & geometry.exterior
        untagged &= ~mask
        sides = {"conduit": mask[layout.free], "reservoir": mask[~layout.free]}
        beside = " and ".join(name for name, side in sides.items() if total(domain.comm, side))
        if beside:
            print(f"  {group.name} ({beside}): {size(geometry.areas[mask], 'facets', area)}")
            _list(listed.get(group.tag) or {"closed": "no slip, no flow"}, "boundary")
        elif listed.get(group.tag):
            once = geometry.marked(group.members) & geometry.later_sides()
            print(f"  {group.name} (inside the rock): {size(geometry.areas[once], 'facets', area)}")
            _list(listed[group.tag], "boundary")
        else:
            print(f"  {group.name}: not on the outer boundary")
    if total(domain.comm, untagged):
        print(f"  in no group, so closed: {size(geometry.areas[untagged], 'facets', area)}")
    interface = geometry.areas[layout.interface & layout.free[:, None]]
    print(f"\nInterface: {size(interface, 'facets', area)}")
    if isinstance(discrete.coupling, PipeCoupling):
        pipes = discrete.coupling.pipes
        print("\nPipes")
        for number, name in enumerate(pipes.graph.names):
            own = pipes.graph.owner == number
            pieces = len(np.unique(pipes.piece[pipes.graph.links[own]]))
            length = pipes.graph.lengths[own].sum()
            print(f"  {name}: {own.sum():,} link(s) in {pieces} piece(s), {length:.6g} m")
            _print_notes(study, f"pipes.{name}")
            for point, settings in study.resolved["pipes"][name].get("at", {}).items():
                print(f"    at {point}")
                _list(settings, "boundary")
        solver.doubts.add(map(Doubt.parsed, pipes.warnings))
    if parameters := check_fit(study):
        print("\nTo fit\n" + "\n".join(f"  {each.name}" for each in parameters))
    if study.observations:
        print("\nObservations")
    for name, each in study.observations.items():
        span = f", t = {each._times.min():g} to {each._times.max():g} s" if case.time else ""
        values = f"{each._values.min():.6g} to {each._values.max():.6g}"
        print(f"  {name}: {len(each._values):,} of {each.of}, {values}{span}")
        _print_notes(study, f"observations.{name}")
    if discrete.datums.sealed.any():
        print("Where no boundary fixes a pressure, it will have zero mean.")
    print(f"Degree {study.problem.degree}: {solver.set_up.plan}")
    solver.set_up.check_memory()
    print("The case is valid.")


def _print_notes(study: Study, table: str) -> None:
    for note in study.file_notes[table]:
        print(f"      {note}")


def _list(settings: dict[str, Any], table: str) -> None:
    for key, value in settings.items():
        text = f"{value:.6g} {KEYS[table][key].unit}" if isinstance(value, float) else str(value)
        print(f"      {key}: {text.rstrip():.100}")
