"""Remember where a problem has its wells, pipes and boundaries, for the maps of its solution."""

from collections.abc import Mapping
from typing import NamedTuple

from dualporosity.domain import Name
from dualporosity.physics.fields import FRACTURE
from dualporosity.physics.porosity import POROSITY
from dualporosity.physics.well import Well
from dualporosity.problem import Boundary, Conduit, Macrofracture, Pipe, Problem, Region


class Sites(NamedTuple):
    """The named parts of a problem, as they were when it was solved. It may change afterwards."""

    regions: Mapping[Name, Region] = {}
    boundaries: Mapping[Name, Boundary] = {}
    pipes: Mapping[str, Pipe] = {}
    wells: Mapping[str, Well] = {}
    axisymmetric: bool = False
    macrofractures: Mapping[Name, Macrofracture] = {}

    @property
    def has_porosities(self) -> bool:
        """Whether all rock has a porosity, without which no particle can be tracked."""
        rock = (each for each in self.regions.values() if not isinstance(each, Conduit))
        return all(POROSITY[FRACTURE].name in each._for_terms() for each in rock)

    @classmethod
    def of(cls, problem: Problem) -> "Sites":
        """Return a problem's parts as they are now. The parts themselves are frozen."""
        return cls(
            dict(problem.regions),
            dict(problem.boundaries),
            dict(problem.pipes),
            dict(problem.wells),
            problem.axisymmetric,
            dict(problem.macrofractures),
        )
