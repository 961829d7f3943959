"""Sources and boundary values at one time."""

from dataclasses import dataclass

import numpy as np

from dualporosity.errors import about
from dualporosity.hdg.layout import CONTINUA, ROCK, Condition, Layout
from dualporosity.hdg.sampling import Sample, Sampler, Shape
from dualporosity.parallel import total, totals
from dualporosity.problem import Problem, Schedule, Value


@dataclass(eq=False)
class Loads:
    """Nodal values of the projected data."""

    force: np.ndarray
    #: The rate of injection per unit volume in each continuum.
    sources: dict[str, np.ndarray]
    #: For each of the layout's conditions, its values by (facet, node), or its one number.
    boundary: list[np.ndarray]

    def same_as(self, other: "Loads") -> bool:
        """Tell whether this rank's values are those of another sampling."""
        mine, theirs = ([x.force, *x.sources.values(), *x.boundary] for x in (self, other))
        return len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))


def sample_loads(
    problem: Problem, layout: Layout, sampler: Sampler, time: float, since: float | None
) -> Loads:
    """Evaluate expressions at `time`. Schedules count just after `since`, or else before `time`."""
    domain, spaces = problem.domain, sampler.spaces
    domain.time.assign(time)

    def now(name: str, value: Value) -> Value:
        if not isinstance(value, Schedule):
            return value
        with about(name):
            return value.at(time, before=True) if since is None else value.at(since)

    def sample(name: str, value: Value, vector: bool) -> Sample:
        shape: Shape = (spaces.dim,) if vector else ()
        return Sample(domain, name, now(name, value), [shape])

    force = np.zeros((len(layout.cells["conduit"]), spaces.velocity_basis.size, spaces.dim))
    sources = {
        name: np.zeros((len(layout.cells[name]), spaces.pressure_basis.size)) for name in CONTINUA
    }
    targets = {"force": force} | {f"{name}_source": sources[name] for name in ROCK}
    for number, (name, region) in enumerate(problem.regions.items()):
        cells = np.flatnonzero(layout.region == number)
        for key, value in region.given().items():
            label = f"regions.{name}.{key}"
            if key in targets:
                values = sampler.in_cells(sample(label, value, key == "force"), cells)
                targets[key][layout.row[cells]] = values
            elif key == "production_rate":
                volume = layout.thickness * total(domain.comm, domain.cells.volumes[cells])
                sources["conduit"][layout.row[cells]] = (
                    -sampler.number(label, now(label, value)) / volume
                )

    boundary = []
    for condition in layout.conditions:
        key, value = condition.key, getattr(problem.boundaries[condition.boundary], condition.key)
        if key == "symmetry":
            boundary.append(np.zeros(()))
        elif key == "outflow_rate":
            boundary.append(
                np.array(
                    sampler.number(condition.name, now(condition.name, value)) / layout.thickness
                )
            )
        else:
            given = sample(condition.name, value, key in ("velocity", "traction"))
            boundary.append(sampler.on_facets(given, condition.mask))
    return Loads(force, sources, boundary)


def supply(layout: Layout, sampler: Sampler, loads: Loads) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each level, the net and the gross rate that sources and set flows bring in."""
    geometry, spaces = layout.geometry, sampler.spaces
    labels = [layout.level[name] for name in CONTINUA]
    rates = [
        geometry.volumes[layout.cells[name]] * (loads.sources[name] @ spaces.pressure_basis.means)
        for name in CONTINUA
    ]
    for condition, values in zip(layout.conditions, loads.boundary, strict=True):
        areas = geometry.areas[condition.mask]
        if condition.key == "outflow_rate":
            flux = values / total(layout.comm, areas)
        elif condition.key == "velocity":
            flux = normal_part(layout, condition, values) @ spaces.trace_basis.means
        elif condition.key.endswith("outflux"):
            flux = values @ spaces.trace_basis.means
        else:
            continue
        labels.append(layout.facet_levels(condition.continuum, condition.mask))
        rates.append(-areas * flux)
    label, rate = np.concatenate(labels), np.concatenate(rates)
    net, gross = (totals(layout.comm, label, r, layout.level_count) for r in (rate, abs(rate)))
    return net, gross


def normal_part(layout: Layout, condition: Condition, vectors: np.ndarray) -> np.ndarray:
    """Return the outward component of vectors on a condition's facets."""
    return np.einsum("fnj,fj->fn", vectors, layout.geometry.normals[condition.mask])
