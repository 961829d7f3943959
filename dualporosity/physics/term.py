"""What a term declares. All else about it follows from that."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from ufl import Form

from dualporosity.base.limits import LARGEST_COEFFICIENT, SMALLEST_COEFFICIENT
from dualporosity.physics.fields import At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key

if TYPE_CHECKING:
    from dualporosity.mesh.cells import Cells
    from dualporosity.mesh.shapes import Disc


class ByFacet(NamedTuple):
    """A region's coefficient that has a value for each facet of each cell."""

    values: np.ndarray


#: Values by name: one number, or an array by (cell or facet, node, components).
Data = dict[str, float | np.ndarray | ByFacet]


class ConditionKind(Enum):
    """What a condition does to its continuum's facet unknowns. A closed boundary sets ū to zero."""

    #: The velocity of a conduit, or the pressure of rock, is the value of the term's first key.
    SET = auto()
    FREE = auto()
    #: Free, and the normal stress on each facet is one more unknown.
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
    #: For a term that only moves fluid, the continuum whose gain is reported.
    into: str | None = None


SOURCES = Report("sources")


class Site(Protocol):
    """One region or boundary that a term acts on. All methods are collective.

    Attributes:
        given: Its settings.
        cells: A region's cells on this rank.
        thickness: That of a 2D model, or 1. `has_thickness` tells whether it was given.
    """

    name: str
    given: Given
    geometry: "Cells"
    cells: np.ndarray
    degree: int
    thickness: float
    has_thickness: bool
    penalty: str

    @property
    def facets(self) -> np.ndarray:
        """Marks, by (cell, facet), a boundary or a region's side of the interface."""

    @property
    def opened(self) -> np.ndarray:
        """One where a facet of a region's cell is a conduit's boundary whose velocity is free."""

    @property
    def size(self) -> float:
        """The region's volume or the boundary's area, on all ranks. In 2D, per unit thickness."""

    @property
    def shares(self) -> np.ndarray:
        """One for each of `facets`, or a half where it is among them from both sides."""

    @property
    def weight(self) -> float:
        """ρg."""

    def well(self) -> "tuple[Disc, Site] | None":
        """If the region is the well of a disc, return that and the site of its rock."""

    def number(self, key: Key) -> float:
        """Return a checked number of the site, or of the fluid."""

    def value(self, key: Key) -> np.ndarray:
        """Return a key's checked values, in a region's cells or on a boundary's facets."""

    def on_facets(self, key: Key) -> np.ndarray:
        """Project a key onto `facets`, with no check of its sign."""

    def facet_means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean of nodal values over each facet."""

    def evened(self, values: np.ndarray) -> np.ndarray:
        """Put its mean on each facet where the projection of a jump dips to zero or below."""

    def mean(self, values: np.ndarray) -> float:
        """Return the mean of nodal values over all `facets`."""

    def uniform(self, number: float) -> np.ndarray:
        """Return a region's load that is the same everywhere."""

    def check(self, name: str, values: np.ndarray, sign: str) -> None:
        """Refuse values that are not "positive", or not "not negative"."""


class Term:
    """One term of the equations, which read `d/dt stored + left = right`.

    Attributes:
        table: The settings that hold its keys: "conduit", "reservoir" or "boundary". Rock
            of one porosity has the reservoir's terms, but for those of the matrix.
        continuum: The one whose unknowns are `at.u`, `at.p`, ... A region has the continua of its
            terms, and one that has no term of the flow has only cell pressures.
        on_interface: Whether a region's term acts on its interface, seen from the other side.
        inside: Whether a boundary's term may also act on facets inside a subdomain, from both
            sides.
        always: Whether it acts even where none of its keys is given.
        condition: Makes it a condition. A boundary takes one condition for each continuum.
        anchor: The pressure or traction that it sets. Its forms get that less the pressure datum.
        outside: The pressure that it draws towards. Its forms get that, and the unknown
            pressures, less the datum.
        replaces: A term that does not act where this one does.
        is_flow: Whether it is part of the symmetric a_h + b_h. A constant pressure moves nothing
            in their sum, so they see pressures less their datums. One in rock has the
            coefficient "resistance", which steers the solvers.
        lagged: Whether a term of the flow has the conduits' velocity itself as the coefficient
            "wind". It is then neither linear nor symmetric.
        report: The total that its fluid counts in. What crosses the boundary is outflow.
    """

    table: str
    continuum: str = "conduit"
    keys: tuple[Key, ...] = ()
    on_interface = inside = always = is_flow = lagged = False
    condition: ConditionKind | None = None
    anchor: Key | None = None
    outside: Key | None = None
    replaces: "Term | None" = None
    report: Report = SOURCES

    def __init_subclass__(cls) -> None:
        if "trace" in vars(cls):  # the released name of `condition`
            cls.condition = vars(cls)["trace"]

    def check(self, given: Given) -> None:
        """Refuse settings that do not go together."""

    def applies(self, given: Given) -> bool:
        """Tell whether it acts where these settings, and the fluid's, are given."""
        return self.always or any(key.name in given for key in self.keys)

    def coefficients(self, site: Site) -> Data:
        """Return the values that do not depend on time."""
        return {key.name: site.value(key) for key in self._given(site) if not key.timed}

    def loads(self, site: Site) -> Data:
        """Return the values that may, which only `right` sees."""
        return {key.name: site.value(key) for key in self._given(site) if key.timed}

    def left(self, at: At) -> Form | None:
        """Return the bilinear form."""
        return None

    def stored(self, at: At) -> Form | None:
        """Return the bilinear form under the time derivative. Steady flow leaves its term out."""
        return None

    def right(self, at: At) -> Form | None:
        """Return the linear form."""
        return None

    def _given(self, site: Site) -> list[Key]:
        return [key for key in self.keys if key.name in site.given and key.shape != "flag"]


def inverse(values: np.ndarray) -> np.ndarray:
    """Invert values of an unbounded key, which may be zero or stand for infinity."""
    return (values < LARGEST_COEFFICIENT / 2) / np.maximum(values, SMALLEST_COEFFICIENT)


#: The name that released versions of the manual use for `ConditionKind`.
Trace = ConditionKind
