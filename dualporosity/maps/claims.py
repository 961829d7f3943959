"""Decide which edges a map's line keeps where it follows the outline, a conduit or another line."""

import numpy as np

from dualporosity.errors import InputError
from dualporosity.maps.drawing import Drawing
from dualporosity.maps.geometry import segment_lengths
from dualporosity.maps.graph import OUTSIDE, Graph
from dualporosity.maps.layer import ROCK, Kind, Layer
from dualporosity.maps.report import Report
from dualporosity.maps.uses import Uses


def edges_of_lines(
    drawing: Drawing, graph: Graph, uses: Uses, report: Report
) -> dict[int, np.ndarray]:
    """Return a mask of the graph's edges for each line, by its layer's index."""
    claims = _Claims(drawing, graph, uses, report)
    claims.settle_outline()
    claims.settle_conduits()
    claims.settle_shared()
    return claims.masks


class _Claims:
    """Takes edges away from the lines that may not have them, and reports each such change.

    Attributes:
        masks: The edges that each line still has, by its layer's index.
    """

    def __init__(self, drawing: Drawing, graph: Graph, uses: Uses, report: Report) -> None:
        self._layers = drawing.layers
        self._graph = graph
        self._uses = uses
        self._report = report
        self._lengths = segment_lengths(graph.segments)
        self.masks = {
            index: np.zeros(len(graph.edges), bool)
            for index, layer in enumerate(self._layers)
            if layer.kind is Kind.LINE
        }
        for edge, features in enumerate(graph.features):
            for feature in features:
                self.masks[drawing.layer_of[feature]][edge] = True

    def _describe(self, edges: np.ndarray) -> str:
        """Give the length of some edges, and the place of the longest."""
        lengths = self._lengths[edges]
        middle = self._graph.segments[edges][lengths.argmax()].mean(axis=0)
        return f"{lengths.sum():.4g} m, as at {self._report.places(middle)}"

    def settle_outline(self) -> None:
        """Take the outline's edges from any line that has inner ones too, and must be inside."""
        on_outline = (self._graph.sides == OUTSIDE).any(axis=1)
        for index, on_line in self.masks.items():
            outer = on_line & on_outline
            inner = on_line & ~on_outline
            if not outer.any() or not inner.any():
                continue
            line = self._layers[index]
            message = f"{line} runs along the outline for {self._describe(outer)}"
            if line.name in self._uses.inside:
                self._report.warn(
                    f"{message}. A fault, a macrofracture or a section must be inside, so that "
                    "part was left out"
                )
                on_line &= inner
            else:
                length = self._lengths[inner].sum()
                self._report.note(f"{message}. Its other {length:.4g} m are inside")

    def settle_conduits(self) -> None:
        """Take the edges in and on conduits from any line that must be in rock."""
        areas = (None if layer.kind is Kind.LINE else layer.name for layer in self._layers[1:])
        conduits = [i for i, name in enumerate([ROCK, *areas]) if name in self._uses.conduits]
        at_conduit = np.isin(self._graph.sides, conduits).any(axis=1)
        for index, on_line in self.masks.items():
            line = self._layers[index]
            lost = on_line & at_conduit
            if line.name in self._uses.in_rock and lost.any() and (on_line & ~lost).any():
                self._report.warn(
                    f"{line} runs through a conduit or along its wall for {self._describe(lost)}. "
                    "A macrofracture must be in rock, so that part was left out"
                )
                on_line &= ~lost

    def settle_shared(self) -> None:
        """Give an edge that two `exclusive` lines share to the later one."""
        for index, on_line in self.masks.items():
            for other in (other for other in reversed(self.masks) if other > index):
                shared = on_line & self.masks[other]
                if not shared.any():
                    continue
                line, later = self._layers[index], self._layers[other]
                message = f"{line} and {later} run together for {self._describe(shared)}"
                if not self._uses.exclusive >= {line.name, later.name}:
                    self._report.note(f"{message}. Those facets are in both groups")
                    continue
                on_line &= ~shared
                if not on_line.any():
                    raise InputError(
                        f"{line}: nothing is left of it, because {later} runs along it. Of two "
                        "lines with conditions the later one counts, so list it after that"
                    )
                self._report.warn(
                    f"{message}. A facet can have only one condition, so that part went to "
                    f"{later}, which is listed later{self._consequence(line, later)}"
                )

    def _consequence(self, line: Layer, later: Layer) -> str:
        """Return any further sentences on what it means that a line has lost edges to another."""
        if line.name in self._uses.in_rock:
            return f". That interrupts {line}. To keep it whole, list it last"
        if line.name in self._uses.inside and later.name not in self._uses.inside:
            return f". Water can now cross {line} there. To stop that, list it last"
        return ""
