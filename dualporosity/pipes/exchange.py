"""The exchange between pipes and the rock: their elements, with all that ties them to the mesh."""

import numpy as np

from dualporosity.base.parallel import totals
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import Field
from dualporosity.physics.term import ConditionKind
from dualporosity.pipes.crossings import CellTree
from dualporosity.pipes.elements import Elements, cut, hosts_at
from dualporosity.pipes.frames import in_frame, unit_vectors
from dualporosity.pipes.graph import Graph
from dualporosity.pipes.near_field import NearField
from dualporosity.pipes.rock import Rock
from dualporosity.pipes.spreading import Spreading
from dualporosity.pipes.surroundings import Surroundings, survey
from dualporosity.pipes.walls import Walls

_TRACE = Field("fracture", "p_bar")
#: However coarse the mesh, a pipe gets this many elements, for the sake of its friction.
_ELEMENTS = 100
#: One whose elements would then be shorter than so many diameters gets fewer, but at least so many.
_DIAMETERS, _FEWEST = 8, 12
#: A steady near field holds to 2% after so many times σ² S / κ: around a well, and beside a drain
#: in a thin layer, whose flow is linear. In leaky rock, so many times S / c suffice too.
_RADIAL_TIMES, _LINEAR_TIMES, _LEAKAGE_TIMES = 10, 25, 4


class Exchange:
    """The open stretches of all pipes, cut into elements. All its methods are collective.

    Attributes:
        elements: Those in rock. A pipe that lies in a fault has one on each side.
        dry: Those inside conduits, which exchange nothing.
        taps: The share of its link at which each element's inflow enters the pipe.
        lengths: The length of each element.
        datum: The pressure datum of the rock around each.
        spreading: Takes the inflows to the cells, and their pressures back.
        near_field: Gives the rest of the way from those pressures to the pipe.
    """

    def __init__(self, graph: Graph, operator: Operator, tree: CellTree) -> None:
        self._graph, self._layout, spaces = graph, operator.layout, operator.forms.spaces
        self.rock, self._degree = Rock(operator, tree), spaces.degree
        self._walls = Walls(self.rock)
        elements = cut(
            *(self.rock, self._walls, graph.starts, graph.steps, _longest(graph), spaces.degree),
            lambda *where: f"{graph.describe(*where)} lies outside the mesh",
        )
        elements = elements[graph.values["cased"][elements.link] == 0]
        self.dry = elements[elements.host["datum"] < 0]
        self.elements = elements[elements.host["datum"] >= 0]
        self.taps = self.elements.span.mean(axis=1)
        links = self.elements.link
        middles = graph.starts[links] + self.taps[:, None] * graph.steps[links]
        surroundings, is_half = self._open_both_sides(self._survey(self.elements, middles))

        links, self.datum = self.elements.link, self.elements.host["datum"]
        self.lengths = np.diff(self.elements.span)[:, 0] * graph.lengths[links]
        self.spreading = Spreading(self.rock, spaces, surroundings)
        skin = np.maximum(graph.values["skin"][links], 0)
        self.near_field = NearField(surroundings.elements, skin, is_half, self._layout.comm)

    def _survey(self, elements: Elements, middles: np.ndarray) -> Surroundings:
        """Model the rock around some elements. A negative skin widens the pipe."""
        graph, links = self._graph, elements.link
        steps = np.diff(elements.span) * graph.steps[links]
        widening = np.exp(np.maximum(-graph.values["skin"][links], 0))
        radii = widening * graph.values["diameter"][links] / 2
        return survey(
            self._walls, elements.host, middles, steps, radii, self._degree, self._layout.thickness
        )

    def _open_both_sides(self, near: Surroundings) -> tuple[Surroundings, np.ndarray]:
        """Add an element beyond each fault that runs within a pipe's bore, and mark both halves."""
        elements, dim = self.elements, self._layout.geometry.dim
        sides, hits = near.elements["sides"][:, 0], near.hits[:, 0, :, 0]
        slant = abs(in_frame(near.elements, near.elements["step"])[:, :1]) / 2
        bore = (
            near.elements["radius"]
            * np.exp(np.minimum(self._graph.values["skin"], 0))[elements.link]
        )
        within = (hits["resistance"] > 0) & (sides["inner"] + slant < bore[:, None])
        rows, side = np.nonzero(within)
        if not len(rows):
            return near, np.zeros(len(elements.link), bool)
        nudges = 1e-6 * near.elements["width"][rows, None] * hits["normal"][rows, side]
        beyond = (near.feet[rows, 0, side, 0] + nudges)[:, :dim]
        found, hosts = hosts_at(self.rock, beyond)
        rows = rows[found]
        twins = Elements(elements.link[rows], elements.span[rows], hosts)
        far = self._survey(twins, beyond[found])

        is_half = np.append(np.isin(np.arange(len(elements.link)), rows), np.ones(len(rows), bool))
        self.taps = np.append(self.taps, twins.span @ [0.49, 0.51])
        pairs = zip(vars(elements).values(), vars(twins).values(), strict=True)
        self.elements = Elements(*map(np.concatenate, pairs))
        return Surroundings(*map(np.concatenate, zip(near, far, strict=True))), is_half

    def outside_pressures(self, loads: list[Load]) -> np.ndarray:
        """Return the given pressure behind each of this rank's contacts, or NaN if it has none."""
        contacts, shape = self.spreading.contacts, self._layout.displaced["fracture"].shape
        wanted = np.ravel_multi_index((contacts.row, contacts.facet), shape)
        pressures = np.full(len(wanted), np.nan)
        for load in loads if len(wanted) else ():
            term = load.place.term
            key = term.keys[0] if term.condition is ConditionKind.SET else term.outside
            if key is None or term.continuum != "fracture" or load.place.facets is None:
                continue
            facets = np.ravel_multi_index(load.where, shape)
            own = np.isin(wanted, facets)
            values = load.on_facets(key.name)[np.searchsorted(facets, wanted[own])]
            changes = (values - values[:, :1]) * contacts.at_foot[own]
            pressures[own] = values[:, 0] + changes.sum(axis=1)
        return pressures

    def known_rises(self, datums: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return the part of each element's mean pressure that a solve does not find.

        It is relative to the element's own datum, and comes from the other datums that its source
        reaches and from the `outside_pressures`.
        """
        layout, contacts, count = self._layout, self.spreading.contacts, len(self.datum)
        own = datums[self.datum]
        behind = datums[layout.datums_of("reservoir", _TRACE)[contacts.row, contacts.facet]]
        behind = np.where(np.isnan(outside), behind, outside)
        gaps = contacts.share * (behind - own[contacts.element])
        elements, others, shares = self.spreading.in_other_datums
        gaps = np.append(gaps, shares * (datums[others] - own[elements]))
        return totals(layout.comm, np.append(contacts.element, elements), gaps, count)

    def settling_times(self) -> np.ndarray:
        """Return how long after a change of rate each element's steady near field takes to form."""
        hosts, elements = self.elements.host, self.near_field.elements
        widths = np.maximum(elements["width"], elements["thickness"] / 10)
        crossing = widths**2 / hosts["mobility"]
        across = abs(unit_vectors(in_frame(elements, elements["step"]))) < 0.7
        narrow = elements["sides"]["inner"].sum(axis=2) < 20 * widths[:, None]
        factors = np.where((across & narrow).any(axis=1), _LINEAR_TIMES, _RADIAL_TIMES)
        # A matrix that gives little water within the near field does not hold it up.
        felt = hosts["transfer"] * crossing > 0.05
        storage = hosts["storage"] + np.where(felt, hosts["matrix_storage"], 0)
        leaking = _LEAKAGE_TIMES / np.maximum(hosts["leakage"], 1e-200)
        return storage * np.minimum(factors * crossing, leaking)


def _longest(graph: Graph) -> np.ndarray:
    """Return the greatest length of an element on each link, whatever its cells."""
    whole = np.bincount(graph.owner, graph.lengths)[graph.owner]
    # Rounding keeps the elements in place while a fit varies the diameter.
    count = 2 ** np.floor(np.log2(whole / (_DIAMETERS * graph.values["diameter"])) + 0.618)
    return whole / np.clip(count, _FEWEST, _ELEMENTS)
