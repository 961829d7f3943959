"""Read a case's [particles.NAME] tables, and check them before any solve."""

from typing import Any

from dualporosity.case.quantities import scalar
from dualporosity.case.schema import Case
from dualporosity.discretisation.spaces import Spaces
from dualporosity.errors import about
from dualporosity.output.sites import Sites
from dualporosity.particles.description import Particles
from dualporosity.particles.porosity import porosities
from dualporosity.particles.tracking import find_start
from dualporosity.problem import Problem


def read_particles(case: Case, problem: Problem, resolved: dict[str, Any]) -> dict[str, Particles]:
    """Return each set of particles by its name, and record it in `resolved`. It is collective."""
    domain = problem.domain
    found = {}
    for name, table in case.particles.items():
        values: dict[str, Any] = table.given()
        for key, unit in {"points": "m", "times": "s", "duration": "s"}.items():
            if key in values:
                with about(f"particles.{name}.{key}"):
                    values[key] = _in_si(values[key], unit)
        with about(f"particles.{name}"):
            found[name] = Particles(**values)
            find_start(domain, Sites.of(problem), found[name])
        resolved.setdefault("particles", {})[name] = values
    porosities(domain, Spaces(domain.mesh, problem.degree), problem.regions)
    return found


def _in_si(given: Any, unit: str) -> Any:
    """Convert a quantity, or those in nested lists."""
    return (
        [_in_si(each, unit) for each in given] if isinstance(given, list) else scalar(given, unit)
    )
