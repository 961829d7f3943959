"""The exchange of water between pipes and the fractures of the rock.

The uncased links are cut into elements (elements.py), and the rock around each is idealised
(surroundings.py). An element's inflow q, in m³/s, then obeys

    p̄ - p = R q + M q + C q |q|.

p is the pressure in the pipe. p̄ is a mean of the mesh's pressure, with the weights that also spread
q over the cells (spreading.py). The diagonal R and the sparse M give the rest of Darcy's drop
(near_field.py), and the diagonal C the rest of Forchheimer's (inertia.py).
"""

import numpy as np

from dualporosity.base.parallel import totals
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.operator import Operator
from dualporosity.physics.fields import FRACTURE, RESERVOIR, Field
from dualporosity.physics.term import ConditionKind
from dualporosity.pipes.crossings import CellTree
from dualporosity.pipes.elements import Elements, cut_links, hosts_at
from dualporosity.pipes.frames import axis_cosines, in_frame
from dualporosity.pipes.graph import Graph
from dualporosity.pipes.inertia import inertial_factors
from dualporosity.pipes.near_field import NearField
from dualporosity.pipes.rock import Rock
from dualporosity.pipes.spreading import Spreading
from dualporosity.pipes.surroundings import Surroundings, idealise
from dualporosity.pipes.walls import Walls

_TRACE = Field(FRACTURE, "p_bar")
#: A steady near field holds to 2% after this many times σ² S / κ. The first number is for radial
#: flow to a well, and the second for linear flow to a drain in a thin layer.
_RADIAL_TIMES, _LINEAR_TIMES = 10, 25
#: In rock with the leakage c, it also holds after this many times S / c.
_LEAKAGE_TIMES = 4


class Exchange:
    """The n elements through which all pipes exchange water with the rock.

    Construction is collective. Each array has the shape (n,), and is the same on all ranks. Inflows
    are whole rates in m³/s, also in 2D, where they are not divided by the thickness.

    Args:
        tree: The search tree of all owned cells.

    Attributes:
        elements: The elements in rock. A pipe that lies in a fault has one on each side of it.
        dry: The uncased elements inside conduits, which exchange nothing and are not among the n.
        taps: The fraction of its link at which each element's inflow enters the pipe.
        lengths: The length of each element, in m.
        datum: The number of the pressure datum of the rock around each element.
        spreading: The weights that spread q over the cells, and give p̄.
        near_field: R and M.
        inertial_resistance: C, in Pa s²/m⁶. It is zero where the rock follows Darcy's law.

    Raises:
        InputError: If a link leaves the mesh.
    """

    def __init__(self, graph: Graph, operator: Operator, tree: CellTree) -> None:
        spaces = operator.forms.spaces
        self._graph = graph
        self._layout = operator.layout
        self._degree = spaces.degree
        self.rock = Rock(operator, tree)
        self._walls = Walls(self.rock)

        elements = cut_links(graph, self.rock, self._walls, spaces.degree)
        elements = elements[graph.values["cased"][elements.link] == 0]
        self.dry = elements[elements.host["datum"] < 0]
        self.elements = elements[elements.host["datum"] >= 0]
        self.taps = self.elements.span.mean(axis=1)
        links = self.elements.link
        centres = graph.starts[links] + self.taps[:, None] * graph.steps[links]
        surroundings, is_half = self._split_in_faults(self._idealise(self.elements, centres))

        links = self.elements.link
        self.datum = self.elements.host["datum"]
        self.lengths = np.diff(self.elements.span)[:, 0] * graph.lengths[links]
        self.spreading = Spreading(self.rock, spaces, surroundings)
        skin = np.maximum(graph.values["skin"][links], 0)
        self.near_field = NearField(surroundings.elements, skin, is_half, self._layout.comm)
        self.inertial_resistance = self._inertial_resistance(is_half)

    def _idealise(self, elements: Elements, centres: np.ndarray) -> Surroundings:
        """Idealise the rock around some elements. A negative skin s widens the pipe by exp(-s)."""
        graph = self._graph
        links = elements.link
        steps = np.diff(elements.span) * graph.steps[links]
        widening = np.exp(np.maximum(-graph.values["skin"][links], 0))
        radii = widening * graph.values["diameter"][links] / 2
        return idealise(
            self._walls, elements.host, centres, steps, radii, self._degree, self._layout.thickness
        )

    def _split_in_faults(self, near: Surroundings) -> tuple[Surroundings, np.ndarray]:
        """Give each element whose bore contains a fault a twin on the fault's far side.

        The twins are appended to `elements` and `taps`. Return the surroundings of all elements,
        and a mask of those that stand for only one side of the pipe.
        """
        elements = self.elements
        # A fault that is so near is the wall that matters most, so the first axis is normal to it.
        distances = near.elements["sides"]["inner"][:, 0]
        hits = near.hits[:, 0, :, 0]
        half_extents = abs(in_frame(near.elements, near.elements["step"])[:, :1]) / 2
        narrowing = np.exp(np.minimum(self._graph.values["skin"], 0))[elements.link]
        bore_radii = near.elements["radius"] * narrowing
        in_bore = (hits["resistance"] > 0) & (distances + half_extents < bore_radii[:, None])
        rows, side = np.nonzero(in_bore)
        if not len(rows):
            return near, np.zeros(len(elements.link), bool)

        nudges = 1e-6 * near.elements["width"][rows, None] * hits["normal"][rows, side]
        centres = (near.hit_points[rows, 0, side, 0] + nudges)[:, : self._layout.geometry.dim]
        in_rock, hosts = hosts_at(self.rock, centres)
        rows = rows[in_rock]
        twins = Elements(elements.link[rows], elements.span[rows], hosts)
        far = self._idealise(twins, centres[in_rock])

        is_half = np.append(np.isin(np.arange(len(elements.link)), rows), np.ones(len(rows), bool))
        # A twin enters the pipe a little off centre, so that no edge has the length zero.
        self.taps = np.append(self.taps, twins.span @ [0.49, 0.51])
        self.elements = elements.followed_by(twins)
        return Surroundings(*map(np.concatenate, zip(near, far, strict=True))), is_half

    def _inertial_resistance(self, is_half: np.ndarray) -> np.ndarray:
        """Return C for each element."""
        graph = self._graph
        open_lengths = np.bincount(graph.owner, graph.lengths * (graph.values["cased"] == 0))
        pipe_lengths = open_lengths[graph.owner[self.elements.link]]
        resistance = self.elements.host["inertia"].copy()
        rows = np.flatnonzero(resistance)
        elements = self.near_field.elements[rows]
        resistance[rows] *= inertial_factors(elements, pipe_lengths[rows], is_half[rows])
        return resistance

    def outside_pressures(self, loads: list[Load]) -> np.ndarray:
        """Return the given pressure behind each of this rank's `spreading.contacts`, in Pa.

        It is NaN where no load gives one, as on a conduit's wall.
        """
        contacts = self.spreading.contacts
        shape = self._layout.displaced[FRACTURE].shape
        contact_facets = np.ravel_multi_index((contacts.row, contacts.facet), shape)
        pressures = np.full(len(contact_facets), np.nan)
        if not len(contact_facets):
            return pressures
        for load in loads:
            term = load.place.term
            key = term.keys[0] if term.condition is ConditionKind.SET else term.outside
            if key is None or term.continuum != FRACTURE or load.place.facets is None:
                continue
            load_facets = np.ravel_multi_index(load.where, shape)
            covered = np.isin(contact_facets, load_facets)
            nodal = load.on_facets(key.name)[np.searchsorted(load_facets, contact_facets[covered])]
            # Interpolating the differences keeps a uniform pressure exact, however large it is.
            differences = (nodal - nodal[:, :1]) * contacts.trace_weights[covered]
            pressures[covered] = nodal[:, 0] + differences.sum(axis=1)
        return pressures

    def known_rises(self, datums: np.ndarray, outside: np.ndarray) -> np.ndarray:
        """Return the part of each element's p̄ that is known before a solve, in Pa. Collective.

        The unknown pressures are relative to their datums, and p̄ to the element's own datum. The
        known part comes from the other datums that the source reaches, and from given pressures.

        Args:
            datums: The value of each pressure datum, in Pa.
            outside: The result of `outside_pressures`.
        """
        contacts = self.spreading.contacts
        own = datums[self.datum]
        facet_datums = self._layout.datums_of(RESERVOIR, _TRACE)[contacts.row, contacts.facet]
        behind = np.where(np.isnan(outside), datums[facet_datums], outside)
        from_facets = contacts.share * (behind - own[contacts.element])
        elements, other_datums, shares = self.spreading.in_other_datums
        from_cells = shares * (datums[other_datums] - own[elements])
        labels = np.append(contacts.element, elements)
        return totals(self._layout.comm, labels, np.append(from_facets, from_cells), len(own))

    def settling_times(self) -> np.ndarray:
        """Return how long each element's steady near field takes to form after a change, in s."""
        hosts = self.elements.host
        elements = self.near_field.elements
        widths = np.maximum(elements["width"], elements["thickness"] / 10)
        time_per_storage = widths**2 / hosts["mobility"]
        runs_along = axis_cosines(elements) < 0.7
        is_narrow = elements["sides"]["inner"].sum(axis=2) < 20 * widths[:, None]
        factors = np.where((runs_along & is_narrow).any(axis=1), _LINEAR_TIMES, _RADIAL_TIMES)
        # A matrix that gives little water within the near field does not delay it.
        matrix_counts = hosts["transfer"] * time_per_storage > 0.05
        storage = hosts["storage"] + np.where(matrix_counts, hosts["matrix_storage"], 0)
        by_leakage = _LEAKAGE_TIMES / np.maximum(hosts["leakage"], 1e-200)
        return storage * np.minimum(factors * time_per_storage, by_leakage)
