"""Join all of a problem's pipes into one graph of points and straight links.

The graph holds what the user gave: the geometry, each link's properties and the conditions at
points. It does not depend on the mesh's cells, and is the same on all ranks.
"""

from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError, about
from dualporosity.mesh.data import place
from dualporosity.problem import Boundary, Problem


class Point(NamedTuple):
    """A point of a pipe whose pressure and outflow the results list.

    Attributes:
        pipe, name: The names of its pipe, and of the point within that pipe.
        node: Its row in `Graph.points`.
        condition: Its pressure, head or rate. A closed point has none of them.
    """

    pipe: str
    name: str
    node: int
    condition: Boundary

    @property
    def is_held(self) -> bool:
        """Whether the point's pressure or head is given."""
        return bool(self.condition.given()) and self.condition.outflow_rate is None

    @property
    def is_drain(self) -> bool:
        """Whether that pressure only takes water out."""
        return "drain" in self.condition.given()

    @property
    def label(self) -> str:
        """The point's key in a case file, by which messages name it."""
        return f"pipes.{self.pipe}.at.{self.name}"


class Graph:
    """The points and the m `Links` of all pipes, numbered pipe by pipe.

    Attributes:
        names: The name of each pipe.
        points: The coordinates in m, of shape (points, dim). A point with no link is left out.
        links: The rows in `points` of each link's start and end, of shape (m, 2).
        starts, steps: Each link's start, and its end less its start, in m, as (m, dim).
        lengths: The length of each link, in m.
        flow_lengths: The same for friction, which a pipe may give otherwise.
        owner: The number of each link's pipe.
        values: An array of shape (m,) for each of "diameter", "roughness", "skin" and "cased".
        listed: The points that the results list.

    Raises:
        InputError: If a pipe's dimension is not the mesh's, or its values or conditions are bad.
    """

    most_elements = 100
    breadth = 2.0

    def __init__(self, problem: Problem) -> None:
        dim = problem.domain.cells.dim
        self.names = [str(name) for name in problem.pipes]
        self.listed: list[Point] = []
        self._surveys = [pipe._survey for pipe in problem.pipes.values()]
        self._point_ids: list[str] = []
        points, links, values = [], [], []
        for name, pipe in zip(self.names, problem.pipes.values(), strict=True):
            survey = pipe._survey
            if survey.points.shape[1] != dim:
                raise InputError(f"pipes.{name}: a point needs {dim} coordinates, as the mesh has")
            first_node = len(self._point_ids)
            used, ends = np.unique(survey.links, return_inverse=True)
            with about(f"pipes.{name}"):
                values.append(pipe._values())
                for label, (point, condition) in pipe._listed().items():
                    node = first_node + int(np.searchsorted(used, survey.station[point]))
                    self.listed.append(Point(name, label, node, condition))
            points.append(survey.points[used])
            links.append(first_node + ends.reshape(-1, 2))
            self._point_ids += [survey.ids[point] for point in used]
        self.points = np.concatenate(points)
        self.links = np.concatenate(links)
        self.values = {key: np.concatenate([table[key] for table in values]) for key in values[0]}
        self.owner = np.repeat(np.arange(len(links)), [len(of_pipe) for of_pipe in links])
        self._link_numbers = np.concatenate([survey.kept + 1 for survey in self._surveys])
        self.starts = self.points[self.links[:, 0]]
        self.steps = self.points[self.links[:, 1]] - self.starts
        self.lengths = np.linalg.norm(self.steps, axis=1)
        self.flow_lengths = np.concatenate(
            [each._flow_lengths() for each in problem.pipes.values()]
        )

    def node(self, pipe: str, name: str) -> int:
        """Return the row in `points` of any point of a pipe, or raise an InputError."""
        for point in self.listed:
            if (point.pipe, point.name) == (pipe, name):
                return point.node
        number = self.names.index(pipe)
        survey = self._surveys[number]
        station = survey.station[survey.point(name, {})]
        return int(self.links[self.owner == number][survey.links == station][0])

    def same_as(self, other: "Graph") -> bool:
        """Tell whether another graph differs at most in the values of its conditions."""

        def listing(graph: Graph) -> list[tuple[object, ...]]:
            return [(*point[:3], point.is_held, point.is_drain) for point in graph.listed]

        def arrays(graph: Graph) -> list[np.ndarray]:
            return [graph.points, graph.links, graph.flow_lengths, *graph.values.values()]

        if self.names != other.names or listing(self) != listing(other):
            return False
        return all(map(np.array_equal, arrays(self), arrays(other)))

    def notes(self) -> list[str]:
        """Return a warning for each pipe in which points or links were merged or left out."""
        return [
            f"pipes.{name}: {'; '.join(survey.merged)}"
            for name, survey in zip(self.names, self._surveys, strict=True)
            if survey.merged
        ]

    def describe(self, link: int, fraction: float) -> str:
        """Name the place at a fraction of a link in the user's terms, as a message's subject."""
        pipe = self.names[self.owner[link]]
        ends = [self._point_ids[node] for node in self.links[link]]
        where = place(self.starts[link] + fraction * self.steps[link])
        if fraction in (0, 1):
            return f"pipes.{pipe}: point {ends[int(fraction)]}, at {where},"
        number = self._link_numbers[link]
        return f"pipes.{pipe}: link {number}, from point {ends[0]} to point {ends[1]}, at {where},"
