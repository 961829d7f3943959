"""What a term of the equations declares. Its settings, checks and assembly follow from that."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from ufl import Form

from dualporosity.base.limits import LARGEST_COEFFICIENT, SMALLEST_COEFFICIENT
from dualporosity.physics.fields import CONDUIT, At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key

if TYPE_CHECKING:
    from dualporosity.mesh.cells import Cells
    from dualporosity.mesh.shapes import Disc


class ByFacet(NamedTuple):
    """A region's coefficient that has a value for each facet of each cell."""

    values: np.ndarray


class Role(Enum):
    """Names a coefficient that code outside its term reads too, in place of a string.

    The solvers, the near field of pipes and the disc's mesh all adapt to the rock. They find its
    properties by these roles, and so know no term by name.
    """

    #: The tensor μ/k, in Pa s/m².
    RESISTANCE = auto()
    #: The factor βρ of |u|u in the pressure gradient, in kg/m⁴.
    INERTIAL_RESISTANCE = auto()
    #: The volume that a unit volume stores for a unit rise in pressure, in 1/Pa.
    CAPACITY = auto()
    #: The rate that a unit volume loses for a unit rise in pressure, in 1/(Pa s).
    LEAKAGE = auto()
    #: The same rate for an aquitard, with the rock's thickness taken as `Site.thickness`.
    AREAL_LEAKAGE = auto()
    #: The rate between the matrix and the fractures of a unit volume, in 1/(Pa s).
    TRANSFER = auto()
    #: The place of the shape of the matrix's blocks in `physics.blocks.SHAPES`.
    BLOCK_SHAPE = auto()
    #: The volume that a unit area of a boundary stores for a unit rise in pressure, in m/Pa.
    SURFACE_CAPACITY = auto()
    #: The speed below which a nonlinear term is small beside the linear ones, in m/s.
    CREEPING_SPEED = auto()
    #: Paired with a field's name, each part of the `Column` of unconfined rock.
    COLUMN = auto()
    #: The bottom of unconfined rock, less its mean in each cell, in m.
    RISE = auto()
    #: The specific yield of unconfined rock, and its specific storage in 1/m.
    YIELD = auto()
    SPECIFIC_STORAGE = auto()
    #: `TRANSFER`, for a unit of the saturated volume of unconfined rock.
    SATURATED_TRANSFER = auto()
    #: The flux through a cut for a unit jump in pressure, in m/(Pa s).
    CUT_CONDUCTANCE = auto()
    #: The resistance between a cell and one of its facets, in Pa s/m.
    SIDE_RESISTANCE = auto()
    #: Of a macrofracture: its aperture a in m, ka/μ in m³/(Pa s), and kₙ/μ in m²/(Pa s).
    APERTURE = auto()
    TRANSMISSIVITY = auto()
    NORMAL_MOBILITY = auto()


#: A term's values by name. Each is one number, or an array by (cell or facet, node, components).
Data = dict[Hashable, float | np.ndarray | ByFacet]
#: The same, once they have been joined on all cells of the term.
Arrays = Mapping[Hashable, np.ndarray]


class ConditionKind(Enum):
    """What a condition does to its continuum's facet unknowns. A closed boundary sets ū to zero."""

    #: The velocity of a conduit, or the pressure of rock, is the value of the term's first key.
    SET = auto()
    #: The facet unknowns stay unknown, and the term's forms act on them.
    FREE = auto()
    #: They stay unknown, and the normal stress on each facet is one more unknown.
    STRESS = auto()
    #: The whole boundary has one unknown: a conduit's normal stress, or the pressure of rock.
    UNIFORM = auto()
    #: The rock's pressure may jump across the facet. The forms see that jump as `at.p_bar`.
    CUT = auto()


@dataclass(frozen=True)
class Report:
    """A total of the results: the rate at which some terms bring fluid in, times a sign."""

    name: str
    sign: int = 1
    #: For a term that only moves fluid between continua, the continuum whose gain is reported.
    into: str | None = None


SOURCES = Report("sources")
#: The fluid of every form under the time derivative counts here, whatever its term's `report`.
STORAGE_RELEASE = Report("storage_release")


class Site(Protocol):
    """One region or boundary that a term acts on. All methods are collective.

    Attributes:
        name: Its name in messages, such as "regions.sand".
        given: Its settings.
        cells: A region's cells on this rank.
        thickness: The thickness of a 2D model, or 1. If it varies, this is a reference value, of
            which `At.relative_thickness` gives the local multiple.
        has_thickness: Whether the user gave a thickness.
        axisymmetric: Whether a 2D model is in r and z. Its thickness is then 2πr.
    """

    name: str
    given: Given
    geometry: "Cells"
    cells: np.ndarray
    degree: int
    thickness: float
    has_thickness: bool
    axisymmetric: bool
    penalty: str

    @property
    def facets(self) -> np.ndarray:
        """A mask by (cell, facet) of the boundary, or of the region's side of the interface."""

    @property
    def opened(self) -> np.ndarray:
        """By (cell, facet) of a region: 1 on a conduit's boundary whose velocity is unknown."""

    @property
    def held(self) -> np.ndarray:
        """By (cell, facet) of a region of rock: whether a pressure is given, or is leaked to."""

    @property
    def has_condition(self) -> np.ndarray:
        """By (cell, facet) of a region of rock: whether anything but a fault acts on the facet."""

    @property
    def size(self) -> float:
        """The region's volume or the boundary's area, on all ranks. In 2D, per unit thickness."""

    @property
    def shares(self) -> np.ndarray:
        """A weight for each of `facets`: 1, or 1/2 if the site has it from both sides."""

    @property
    def weight(self) -> float:
        """The fluid's specific weight ρg, in Pa/m."""

    def well(self) -> "tuple[Disc, Site] | None":
        """If the region is the well of a disc, return the disc and the site of its rock."""

    def rock(self) -> "Sequence[Site]":
        """Return the sites of all regions of rock."""

    def number(self, key: Key) -> float:
        """Return a checked number of the site, or of the fluid."""

    def value(self, key: Key) -> np.ndarray:
        """Return a key's checked values, in a region's cells or on a boundary's facets."""

    def on_facets(self, key: Key) -> np.ndarray:
        """Project a key onto `facets`, with no check of its sign."""

    def facet_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of nodal values over each facet."""

    def cell_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of a region's scalar coefficient over each cell."""

    def evened(self, values: np.ndarray) -> np.ndarray:
        """Replace nodal values by their mean on each facet where they dip to zero or below."""

    def mean(self, values: np.ndarray) -> float:
        """Return the mean of nodal values over all `facets`."""

    def uniform(self, number: float) -> np.ndarray:
        """Return a region's load that is the same everywhere."""

    def check(self, name: str, values: np.ndarray, sign: str) -> None:
        """Refuse values that are not "positive", or not "not negative"."""

    def require(self, holds: np.ndarray, message: str) -> None:
        """Refuse a region unless a mask of its cells is all true. The error says where."""


class Term:
    """One term of the equations, which read `d/dt stored + left = right`.

    A term overrides some of those three methods, and declares the attributes below. Its forms
    are for a unit thickness. Every unknown of its `stored` form gets a history in time: a cell's,
    a facet's, or that of an inner store (`At.inner`).

    Attributes:
        table: The settings that hold its keys: "conduit", "reservoir", "boundary" or
            "macrofracture". Rock of one porosity has the reservoir's terms, except for those of the
            matrix. A term of the table "screen" acts on that of the well in r and z, and has keys
            of that well.
        continuum: The continuum whose unknowns are `at.u`, `at.p`, ... A region has the continua
            of its terms. One that has no term of the flow there has only cell pressures.
        keys: Its settings.
        linear: Whether `left` and `stored` are linear in the unknowns. If not, they see true
            pressures, `left` sees the loads too, and UFL derives their Jacobians.
        on_interface: Whether a region's term acts on its interface, seen from the other side.
        inside: Whether a boundary's term may also act on facets inside a subdomain, from both
            sides.
        is_tangential: Whether its cells are the facets of the macrofractures, and its facets their
            ridges. Then `at.p` is the rock's trace, and `at.p_bar` the pressure on the ridges.
        always: Whether it acts even where none of its keys is given.
        condition: What it does to the facet unknowns. A boundary takes one term with a condition
            for each continuum.
        anchor: The key of the pressure or traction that it sets. Its forms get that value less the
            pressure datum.
        outside: The key of the pressure that a linear term draws towards. Its forms get that
            value, and the unknown pressures, less the datum.
        replaces: A term, or several, that do not act where this one does.
        is_flow: Whether it belongs to the momentum balance or to b_h. A constant pressure moves
            nothing in the sum of such terms, so they see pressures less their datums. Their
            matrices are large, so they are trusted and not inspected.
        symmetric: Whether the matrix of a term of the flow is symmetric, once the mass balances
            have their sign changed. That of any other term is read from its values.
        depth_integrated: Whether its forms are already integrated over the thickness of 2D rock.
            Then `at.u` is the velocity times `at.relative_thickness`.
        report: The total that its fluid counts in. What crosses the boundary counts as outflow.
        is_source: Whether what a boundary's term brings in counts in its `report` all the same.
        subtotal: The attribute of `Solution` that sums this part of the `report`, if it has one.
    """

    table: str
    continuum: str = CONDUIT
    keys: tuple[Key, ...] = ()
    linear = True
    on_interface = False
    inside = False
    is_tangential = False
    always = False
    condition: ConditionKind | None = None
    anchor: Key | None = None
    outside: Key | None = None
    replaces: "Term | tuple[Term, ...] | None" = None
    is_flow = False
    symmetric = True
    depth_integrated = False
    report: Report = SOURCES
    is_source = False
    subtotal: str | None = None

    def __init_subclass__(cls) -> None:
        if "trace" in vars(cls):  # another name for `condition`
            cls.condition = vars(cls)["trace"]

    def check(self, given: Given) -> None:
        """Refuse settings that do not go together."""

    def applies(self, given: Given) -> bool:
        """Tell whether the term acts where these settings, with the fluid's, are given."""
        return self.always or any(key.name in given for key in self.keys)

    def coefficients(self, site: Site) -> Data:
        """Return the values that do not depend on time."""
        return {key.name: site.value(key) for key in self._given(site) if not key.timed}

    def loads(self, site: Site) -> Data:
        """Return the values that may depend on time. Of a linear term, only `right` sees them."""
        return {key.name: site.value(key) for key in self._given(site) if key.timed}

    def left(self, at: At) -> Form | None:
        """Return the form that has the unknowns."""
        return None

    def stored(self, at: At) -> Form | None:
        """Return the form under the time derivative. Steady flow leaves the whole term out."""
        return None

    def right(self, at: At) -> Form | None:
        """Return the form that has no unknowns."""
        return None

    def _given(self, site: Site) -> list[Key]:
        numeric = (key for key in self.keys if key.shape not in ("flag", "word"))
        return [key for key in numeric if key.name in site.given]


class PiecewiseTerm(Term):
    """A nonlinear term with kinks, which guides Newton's method itself, in place of a line search.

    Its forms must use the rule of `discretisation/pointwise.py`. Its methods get pressures at those
    points, by (cell, point) or for a trace by (cell, facet, point), with the term's own values.
    """

    linear = False
    #: The term's conductance over the rock's. Newton's method converges its pressure that many
    #: times as closely, so that its flow is as exact as the rock's.
    relative_conductance = 1.0

    def first_guess(self, pressure: np.ndarray, values: Arrays) -> np.ndarray:
        """Return a pressure at which the term has a useful derivative, given a guess."""
        return pressure

    def limited(self, old: np.ndarray, new: np.ndarray, values: Arrays) -> np.ndarray:
        """Return where to linearise the term next, after a step from `old` to `new`."""
        return new

    def bounded(self, old: np.ndarray, new: np.ndarray, values: Arrays) -> np.ndarray:
        """Return how far such a step may go in steady flow, where no storage holds it back."""
        return new

    def damping(self, pressures: Mapping[str, np.ndarray], values: Arrays) -> Arrays:
        """Return coefficients that are zero in the term, but steady its Jacobian at some pressures.

        Those are keyed by their kind, "p" or "p_bar". The damping fades as the iteration converges.
        """
        return {}


class PseudoStore(Term):
    """A store in pseudo-time, which leads a steady solve to its solution and is zero in the end."""

    linear = False

    def relaxed(self, pressure: np.ndarray, values: Arrays, shift: float) -> Arrays:
        """Return its coefficients for a step from a `pressure` at the centroids, by (cell, 1).

        `shift` is one over the step's length, which is 1 for about the time to cross a cell.
        """
        raise NotImplementedError


def inverse(values: np.ndarray) -> np.ndarray:
    """Invert values of an unbounded key, which may be zero or stand for infinity."""
    return (values < LARGEST_COEFFICIENT / 2) / np.maximum(values, SMALLEST_COEFFICIENT)


#: Another name for `ConditionKind`, which users' terms may import.
Trace = ConditionKind
