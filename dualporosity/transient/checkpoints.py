"""Read a checkpoint, and check that a problem can go on from it. All functions are collective."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dualporosity.base.parallel import anywhere
from dualporosity.domain import Domain
from dualporosity.errors import InputError
from dualporosity.output import storage
from dualporosity.solution import Solution
from dualporosity.solving.discretisation import Discretisation
from dualporosity.transient.continua import continua


class Checkpoint(NamedTuple):
    """The last report's solution, with the arrays and the plain values of the run's progress."""

    solution: Solution
    arrays: dict[str, np.ndarray]
    plain: dict[str, Any]


def load_checkpoint(path: Path, discrete: Discretisation, flow: str) -> Checkpoint:
    """Read a checkpoint for a run whose `flow` is "transient" or "steady"."""
    stored = storage.load(path, discrete.problem)
    if stored.stepper is None:
        raise InputError(f"{path} is a solution, not a checkpoint; use it as the initial state")
    if anywhere(discrete.comm, [stored.fields.free, stored.fields.dual] != continua(discrete)):
        raise InputError(f"{path} was saved with its conduits in other regions, or its matrix")
    if (saved_flow := stored.stepper.get("flow", "transient")) != flow:
        raise InputError(f"{path} was saved with {saved_flow} flow, and cannot go on with {flow}")
    solution = Solution(_fields=stored.fields, **stored.numbers)
    if not _has_boundaries_of(solution, discrete.problem.domain):
        raise InputError(f"{path} was saved on another mesh: its boundaries have other names")
    return Checkpoint(solution, stored.arrays, stored.stepper)


def _has_boundaries_of(solution: Solution, domain: Domain) -> bool:
    """Tell whether a solution has volumes for all outer boundaries, and for no unknown one."""
    stored = (solution.cumulative or {"outflow": {}})["outflow"].keys()
    exterior = domain.cells.exterior.ravel()
    groups = domain.boundaries
    outer = {group.name for group in groups if anywhere(domain.comm, exterior[group.members])}
    return outer <= stored <= {group.name for group in groups}
