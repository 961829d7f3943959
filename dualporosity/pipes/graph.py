"""All of a problem's pipes as one list of points and links, with their values and conditions."""

from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError, about
from dualporosity.mesh.data import place
from dualporosity.problem import Boundary, Problem


class Point(NamedTuple):
    """A point that the results list."""

    pipe: str
    name: str
    node: int
    condition: Boundary

    @property
    def is_held(self) -> bool:
        """Whether its pressure is given."""
        return bool(self.condition.given()) and self.condition.outflow_rate is None

    @property
    def label(self) -> str:
        """Its name in messages."""
        return f"pipes.{self.pipe}.at.{self.name}"


class Graph:
    """Only the points that a link ends at have a node.

    Attributes:
        owner: The number of each link's pipe.
        values: The diameter, roughness, skin and casing of each link.
    """

    def __init__(self, problem: Problem) -> None:
        self.names, dim = [str(name) for name in problem.pipes], problem.domain.cells.dim
        self._surveys = [pipe._survey for pipe in problem.pipes.values()]
        self.listed: list[Point] = []
        self._point_ids: list[str] = []
        points, links, values, count = [], [], [], 0
        for name, pipe in zip(self.names, problem.pipes.values(), strict=True):
            survey = pipe._survey
            if survey.points.shape[1] != dim:
                raise InputError(f"pipes.{name}: a point needs {dim} coordinates, as the mesh has")
            used, ends = np.unique(survey.links, return_inverse=True)
            with about(f"pipes.{name}"):
                values.append(pipe._values())
                for label, (point, condition) in pipe._listed().items():
                    node = count + int(np.searchsorted(used, survey.station[point]))
                    self.listed.append(Point(name, label, node, condition))
            points.append(survey.points[used])
            links.append(count + ends.reshape(-1, 2))
            self._point_ids += [survey.ids[point] for point in used]
            count += len(used)
        self.points, self.links = np.concatenate(points), np.concatenate(links)
        self.values = {key: np.concatenate([each[key] for each in values]) for key in values[0]}
        self.owner = np.repeat(np.arange(len(links)), [len(each) for each in links])
        self._link_numbers = np.concatenate([survey.kept + 1 for survey in self._surveys])
        self.starts = self.points[self.links[:, 0]]
        self.steps = self.points[self.links[:, 1]] - self.starts
        self.lengths = np.linalg.norm(self.steps, axis=1)

    def same_as(self, other: "Graph") -> bool:
        """Tell whether only the values of conditions differ."""
        mine, theirs = (
            [x.names, [(*point[:3], point.is_held) for point in x.listed]] for x in (self, other)
        )
        arrays = ([x.points, x.links, *x.values.values()] for x in (self, other))
        return mine == theirs and all(map(np.array_equal, *arrays))

    def notes(self) -> list[str]:
        """Say what was merged."""
        pairs = zip(self.names, self._surveys, strict=True)
        return [f"pipes.{name}: {'; '.join(each.merged)}" for name, each in pairs if each.merged]

    def describe(self, link: int, share: float) -> str:
        """Name a link's pipe, and a place on the link."""
        pipe = self.names[self.owner[link]]
        ends = [self._point_ids[node] for node in self.links[link]]
        where = place(self.starts[link] + share * self.steps[link])
        if share in (0, 1):
            return f"pipes.{pipe}: point {ends[int(share)]}, at {where},"
        number = self._link_numbers[link]
        return f"pipes.{pipe}: link {number}, from point {ends[0]} to point {ends[1]}, at {where},"
