"""The exchange of water between the fractures of the rock, and pipes or the screens of wells.

The uncased links are cut into elements (elements.py), and the rock around each is idealised
(surroundings.py). An element's inflow q, in m³/s, then obeys

    p̄ - p = R q + M q + C q |q|.

p is the pressure in the pipe. p̄ is a mean of the mesh's pressure, with the weights that also spread
q over the cells (spreading.py). The diagonal R and the sparse M give the rest of Darcy's drop
(near_field.py), and the diagonal C the rest of Forchheimer's (inertia.py). In time, R and M lag
behind q (lag.py). Vertical wells in layers have their own spreading and their own M (layered.py).

Where a pipe or a well meets a macrofracture, it has further elements that draw on that, and not on
the rock (openings.py).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dualporosity.assembly.coupling import Withdrawal
from dualporosity.base.parallel import totals
from dualporosity.discretisation.loads import Load
from dualporosity.physics.fields import FRACTURE, RESERVOIR, Field
from dualporosity.physics.term import ConditionKind
from dualporosity.pipes import lag
from dualporosity.pipes.columns import Verticals, find_columns
from dualporosity.pipes.elements import Elements, Links, cut_links, hosts_at
from dualporosity.pipes.frames import cell_size, in_frame
from dualporosity.pipes.inertia import inertial_factors
from dualporosity.pipes.layered import LayeredNearField
from dualporosity.pipes.meetings import MEETING, find_meetings
from dualporosity.pipes.near_field import NearField
from dualporosity.pipes.openings import (
    Openings,
    Shapes,
    effective_radius,
    is_resolved,
    reaches,
    resolved_skin,
)
from dualporosity.pipes.rock import Rock
from dualporosity.pipes.short_range import ShortRange
from dualporosity.pipes.spreading import Spreading
from dualporosity.pipes.surroundings import Surroundings, idealise, idealise_in_plane
from dualporosity.pipes.walls import Walls, parts_rock

_TRACE = Field(FRACTURE, "p_bar")


class Share(NamedTuple):
    """The elements of one set of `Links`: those of all pipes, or those of all wells.

    Attributes:
        rows: Their place among all elements.
        elements: The elements in rock. A pipe that lies in a fault has one on each side of it.
        taps: The fraction of its link at which each element's inflow enters the pipe.
        warnings: What is doubtful about their places.
    """

    rows: slice
    elements: Elements
    taps: np.ndarray
    warnings: list[str]


class _Placed(NamedTuple):
    """Some elements, with their shapes. Each array has a row for each element.

    Attributes:
        centres, steps: As `idealise` takes them.
        bores: The radius of the pipe, in m.
        open_lengths: The whole uncased length of the pipe, in m.
        is_half: Marks the elements that stand for only one side of a pipe that lies in a fault.
        breadth: That of the `Links`.
        group: The number of the set of links.
        vertical: The number of the pipe or well if its open part is one vertical line, or else -1.
        meeting: The `MEETING` of an opening to a macrofracture. It is zero for any other element.
        reach: For an element in the rock that lies along a macrofracture, its ℓ in m.
    """

    link: np.ndarray
    span: np.ndarray
    host: np.ndarray
    taps: np.ndarray
    centres: np.ndarray
    steps: np.ndarray
    bores: np.ndarray
    skin: np.ndarray
    open_lengths: np.ndarray
    is_half: np.ndarray
    breadth: np.ndarray
    group: np.ndarray
    vertical: np.ndarray
    meeting: np.ndarray
    reach: np.ndarray

    @property
    def in_rock(self) -> np.ndarray:
        """Marks the elements that draw on the rock, and so are no openings."""
        return self.meeting["transmissivity"] == 0

    @property
    def radii(self) -> np.ndarray:
        """The radii that the rock sees. A negative skin s widens a pipe by exp(-s)."""
        return self.bores * np.exp(np.maximum(-self.skin, 0)) + effective_radius(self.reach)

    @classmethod
    def of(cls, links: Links, elements: Elements, group: int) -> "_Placed":
        """Look up the shapes of the elements of some links."""
        link, values = elements.link, links.values
        taps = elements.span.mean(axis=1)
        centres = links.starts[link] + taps[:, None] * links.steps[link]
        steps = links.steps[link] @ np.eye(centres.shape[1], 3)
        if not links.steps.any():
            steps[:, 2] = links.lengths[link]
        open_lengths = np.bincount(links.owner, links.lengths * (values["cased"] == 0))
        return cls(
            *(link, elements.span, elements.host, taps, centres, np.diff(elements.span) * steps),
            bores=values["diameter"][link] / 2,
            skin=values["skin"][link],
            open_lengths=open_lengths[links.owner[link]],
            is_half=np.zeros(len(link), bool),
            breadth=np.full(len(link), links.breadth),
            group=np.full(len(link), group),
            vertical=_vertical_owners(links)[link],
            meeting=np.zeros(len(link), MEETING),
            reach=np.zeros(len(link)),
        )


class Exchange:
    """The n elements through which all pipes and wells exchange water with the rock.

    Construction is collective. Each array has the shape (n,), and is the same on all ranks. Inflows
    are whole rates in m³/s, also in 2D, where they are not divided by the thickness.

    Args:
        groups: The links of the pipes, and those of the wells, if there are any.
        transient: Whether the flow is in time.

    Attributes:
        shares: The elements of each group.
        lengths: The length of each element, in m.
        datum: The number of the pressure datum of the rock around each element.
        is_unconfined: Marks the elements in rock that has a water table.
        relative_thickness: The thickness of each element's rock, over the model's.
        spreading: The weights that spread q over the cells, and give p̄.
        spread_by: The idealised rock in which those sources are spread.
        walls: The facets at which the rock ends or changes.
        near_field: The steady R, and the part of M that the method of images gives.
        is_opening, openings: A mask of the elements that are open to macrofractures, and those.
        short_range: All of R and M, in steady flow or in time.
        inertial_resistance: C, in Pa s²/m⁶. It is zero where the rock follows Darcy's law.

    Raises:
        InputError: If a link leaves the mesh.
    """

    def __init__(self, groups: Sequence[Links], rock: Rock, transient: bool) -> None:
        spaces = self._spaces = rock.operator.forms.spaces
        self._layout = rock.layout
        self.rock = rock
        self.rock_resistance = rock.true_resistance
        self.walls = Walls(rock)

        in_rock, dry = [], []
        for group, links in enumerate(groups):
            elements = cut_links(links, rock, self.walls, spaces.degree)
            is_open = links.values["cased"][elements.link] == 0
            dry.append(elements[is_open & (elements.host["datum"] < 0)])
            is_open &= elements.host["datum"] >= 0
            if rock.operator.macrofractures is None:
                in_rock.append(_Placed.of(links, elements[is_open], group))
            else:
                in_rock += _with_openings(links, elements, is_open, group, rock)
        placed = _Placed(*map(np.concatenate, zip(*in_rock, strict=True)))
        placed, surroundings = self._split_in_faults(placed, self._idealise(placed))

        self.datum = placed.host["datum"]
        #: Marks the elements whose rock stores fluid, which holds its pressure in a stage in time.
        self.has_storage = transient & (placed.host["storage"] > 0)
        self.is_unconfined = placed.host["is_unconfined"]
        self.relative_thickness = placed.host["thickness"]
        self.lengths = np.linalg.norm(placed.steps, axis=1)
        self.transient = transient
        is_layered, layered, spread_by = self._find_layers(placed, surroundings)
        self.spreading = Spreading(rock, spaces, spread_by, placed.in_rock)
        self.spread_by = spread_by
        self._placed = placed
        if is_layered.any() and not is_layered.all():
            # The images give what the mesh lacks between a column and the other elements. So they
            # must take the column's elements to be as wide as they are spread.
            sizes = cell_size(surroundings.elements, placed.host["corners"])
            breadths = spaces.degree * spread_by.elements["width"] / sizes
            placed = placed._replace(breadth=np.where(is_layered, breadths, placed.breadth))
            surroundings = self._idealise(placed)
        skin = np.maximum(placed.skin, 0)
        skin += resolved_skin(placed.reach, surroundings.elements["width"])
        self.near_field = NearField(
            surroundings.elements, skin, placed.is_half, is_layered, rock.comm
        )
        self.inertial_resistance = self._inertial_resistance(placed)
        lagging = None
        if transient and len(self.datum):
            wider = self._idealise(placed, lag.REACH)
            lagging = lag.LaggingNearField(self.near_field, wider, placed.host, rock.comm)
        self.is_opening = ~placed.in_rock
        self.openings: Openings | None = None
        own_resistance = np.empty(0)
        if self.is_opening.any() and rock.operator.macrofractures is not None:
            shapes = placed.meeting, placed.steps, placed.bores, placed.host
            shapes = Shapes(*(each[self.is_opening] for each in shapes))
            self.openings = Openings(shapes, rock, rock.operator.macrofractures)
            own_resistance = (skin / self.near_field.even_inflow)[self.is_opening]
            own_resistance += self.openings.resistance
        self.short_range = ShortRange(
            self.near_field, lagging, layered, placed.in_rock, own_resistance
        )
        if self._layout.thickness_field.varies:
            self.short_range.set_thickness(self.relative_thickness)
        self.shares = [
            self._share(placed, group, links, dry[group]) for group, links in enumerate(groups)
        ]

    def with_breadth(self, breadth: float) -> Surroundings:
        """Idealise the rock for sources of another `Links.breadth`. This is collective."""
        return self._idealise(self._placed._replace(breadth=np.full(len(self.datum), breadth)))

    def _idealise(self, placed: _Placed, least_reach: float = 0.0) -> Surroundings:
        """Idealise the rock around some elements."""
        return idealise(
            *(self.walls, placed.host, placed.centres, placed.steps, placed.radii),
            *(placed.breadth / self._spaces.degree, self._layout.thickness, least_reach),
        )

    def _split_in_faults(self, placed: _Placed, near: Surroundings) -> tuple[_Placed, Surroundings]:
        """Give each element whose bore contains a fault a twin on the fault's far side.

        The twins follow the other elements of their group.
        """
        # A fault that is so near is the wall that matters most, so the first axis is normal to it.
        distances = near.elements["sides"]["inner"][:, 0]
        hits = near.hits[:, 0, :, 0]
        half_extents = abs(in_frame(near.elements, near.elements["step"])[:, :1]) / 2
        bore_radii = near.elements["radius"] * np.exp(np.minimum(placed.skin, 0))
        in_bore = (hits["resistance"] > 0) & (distances + half_extents < bore_radii[:, None])
        rows, side = np.nonzero(in_bore & placed.in_rock[:, None])
        if not len(rows):
            return placed, near

        nudges = 1e-6 * near.elements["width"][rows, None] * hits["normal"][rows, side]
        centres = (near.hit_points[rows, 0, side, 0] + nudges)[:, : self._layout.geometry.dim]
        in_rock, hosts = hosts_at(self.rock, centres)
        rows = rows[in_rock]
        placed.is_half[rows] = True
        # A twin enters the pipe a little off centre, so that no edge has the length zero.
        twins = _Placed(*(each[rows] for each in placed))._replace(
            host=hosts, centres=centres[in_rock], taps=placed.span[rows] @ [0.49, 0.51]
        )
        order = np.argsort(np.append(placed.group, twins.group), kind="stable")

        def joined(*parts: Sequence[np.ndarray]) -> list[np.ndarray]:
            return [np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)]

        return _Placed(*joined(placed, twins)), Surroundings(*joined(near, self._idealise(twins)))

    def _find_layers(
        self, placed: _Placed, surroundings: Surroundings
    ) -> tuple[np.ndarray, LayeredNearField | None, Surroundings]:
        """Find the elements of vertical lines in layers.

        Return a mask of them, their near field, and the surroundings by which all are spread.
        """
        is_layered = np.zeros(len(placed.link), bool)
        _, line = np.unique(np.array([placed.group, placed.vertical]), axis=1, return_inverse=True)
        line = line.ravel()
        line[(placed.vertical < 0) | np.isin(line, line[placed.is_half])] = -1
        verticals = Verticals(line, placed.centres, placed.steps, placed.radii, placed.host)
        columns = find_columns(verticals, self.rock, self.walls, self._spaces.degree)
        if not columns:
            return is_layered, None, surroundings
        rows = np.concatenate([column.rows for column in columns])
        is_layered[rows] = True
        upright = np.concatenate([column.elements for column in columns])
        in_plane = idealise_in_plane(self.walls, placed.host[rows], upright)
        spread_by = Surroundings(*(each.copy() for each in surroundings))
        for whole, part in zip(spread_by, in_plane, strict=True):
            whole[rows] = part
        return is_layered, LayeredNearField(columns, upright, len(line), self.rock.comm), spread_by

    def _inertial_resistance(self, placed: _Placed) -> np.ndarray:
        """Return C for each element."""
        resistance = placed.host["inertia"] * placed.in_rock
        rows = np.flatnonzero(resistance)
        elements = self.near_field.elements[rows]
        factors = inertial_factors(elements, placed.open_lengths[rows], placed.is_half[rows])
        resistance[rows] *= factors
        return resistance

    def _share(self, placed: _Placed, group: int, links: Links, dry: Elements) -> Share:
        """Collect a group's elements. The `dry` ones are inside conduits, and not among the n."""
        rows = slice(*np.searchsorted(placed.group, [group, group + 1]))
        elements = Elements(placed.link, placed.span, placed.host)[rows]
        warnings = _named(links, dry, "is inside a conduit region, where a pipe exchanges nothing")
        warnings += _named(
            links,
            elements[(self.near_field.touches_held & placed.in_rock)[rows]],
            "has no resistance left to the rock, because it touches a held pressure, or a negative "
            "skin widens it that far. Its inflow there means little",
        )
        return Share(rows, elements, placed.taps[rows], warnings)

    def mean_pressures(self, pressure: np.ndarray) -> np.ndarray:
        """Return the mean of the fractures' nodal pressure around each element. Collective."""
        return self._layout.comm.allreduce(self.spreading.means @ pressure.ravel())

    def withdrawal(self, inflows: np.ndarray) -> Withdrawal:
        """Spread each element's inflow over the cells and facets that it comes from."""
        layout, basis = self._layout, self._spaces.pressure_basis
        inflows = inflows / layout.thickness
        in_cells = (inflows @ self.spreading.weights).reshape(-1, basis.size) @ basis.inverse_mass
        in_cells /= layout.volumes[FRACTURE][:, None]
        contacts = self.spreading.contacts
        through_facets = np.zeros(layout.displaced[FRACTURE].shape)
        direct = contacts.share * inflows[contacts.element]
        np.add.at(through_facets, (contacts.row, contacts.facet), direct)
        if self.openings is None or layout.macrofractures is None:
            return Withdrawal(in_cells, through_facets)
        cells, facets = layout.macrofractures.where
        from_elements, from_ridges = self.openings.withdrawal(inflows[self.is_opening])
        through_facets[layout.row[cells], facets] += from_elements
        return Withdrawal(in_cells, through_facets, from_ridges=from_ridges)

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


def _with_openings(
    links: Links, elements: Elements, is_open: np.ndarray, group: int, rock: Rock
) -> list[_Placed]:
    """Place the elements that are open to the rock, and then the openings to macrofractures."""
    assert rock.operator.macrofractures is not None
    meetings = find_meetings(links, elements, rock, rock.operator.macrofractures)
    meetings = meetings[elements.host["datum"][meetings["element"]] >= 0]
    met = elements[meetings["element"]]
    diameters = links.values["diameter"][met.link]
    is_along, mobility = meetings["is_along"], met.host["mobility"]
    is_weak = is_along & ~is_resolved(meetings, mobility, diameters)
    reach = np.zeros(len(is_open))
    reach[meetings["element"][is_weak]] = reaches(meetings, mobility)[is_weak]
    # The rock reaches a bore along a conductive macrofracture through that, if its walls let it.
    is_replaced = is_along & ~is_weak
    is_replaced &= ~parts_rock(meetings["wall_resistance"], mobility, meetings["size"])
    is_open = is_open & ~np.isin(np.arange(len(is_open)), meetings["element"][is_replaced])
    in_rock = _Placed.of(links, elements[is_open], group)

    # A crossing is as long as its bore is wide. Odd offsets keep all nodes of a pipe apart.
    halves = np.minimum(diameters / links.lengths[met.link], 0.4)[:, None] / 2
    middles = np.clip(meetings["fraction"][:, None], halves, 1 - halves)
    met.span = np.where(is_along[:, None], met.span, middles + halves * [-1, 1])
    met.host["datum"] = meetings["datum"]
    openings = _Placed.of(links, met, group)
    openings = openings._replace(
        taps=met.span @ [0.4997, 0.5003],
        skin=np.maximum(openings.skin, 0) * is_along,
        vertical=np.full(len(meetings), -1),
        meeting=meetings,
    )
    return [
        in_rock._replace(reach=reach[is_open]),
        _Placed(*(each[~is_weak] for each in openings)),
    ]


def _vertical_owners(links: Links) -> np.ndarray:
    """Return each link's owner if all its uncased links lie on one vertical in 3D, or else -1."""
    if links.starts.shape[1] == 2:
        return np.full(len(links.owner), -1)
    is_open = links.values["cased"] == 0
    places = np.zeros((links.owner.max() + 1, 2))
    places[links.owner[is_open]] = links.starts[is_open, :2]
    offsets = abs(links.starts[:, :2] - places[links.owner]) + abs(links.steps[:, :2])
    is_aside = is_open & (offsets.max(axis=1) > 1e-3 * links.values["diameter"])
    return np.where(np.isin(links.owner, links.owner[is_aside]), -1, links.owner)


def _named(links: Links, elements: Elements, text: str) -> list[str]:
    """Return a warning about the first of some elements in each pipe or well."""
    _, firsts = np.unique(links.owner[elements.link], return_index=True)
    places = (links.describe(elements.link[i], elements.span[i].mean()) for i in firsts)
    return [f"{place.replace(':', ',', 1)} {text}" for place in places]
