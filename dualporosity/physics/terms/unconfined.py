"""Flow, storage and exchange in unconfined rock. `physics/saturation.py` has the potential Φ."""

from collections.abc import Mapping

import numpy as np
from ufl import Form, Measure, div, dot, inner, max_value
from ufl.core.expr import Expr

from dualporosity.errors import InputError
from dualporosity.physics import iterates
from dualporosity.physics.fields import FRACTURE, MATRIX, ROCK, At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.relief import Relief
from dualporosity.physics.saturation import BOTTOM, TINY, TOP, Column, least
from dualporosity.physics.term import (
    STORAGE_RELEASE,
    Arrays,
    ByFacet,
    Data,
    PiecewiseTerm,
    PseudoStore,
    Role,
    Site,
)
from dualporosity.physics.terms import darcy, exchange, storage
from dualporosity.physics.terms.forchheimer import BETA
from dualporosity.physics.terms.leakage import LEAKAGE
from dualporosity.physics.terms.matrix_blocks import BLOCKS

YIELDS = {
    FRACTURE: Key(
        "specific_yield",
        "",
        "Beside bottom: the volume that drains per unit of map area and of the water table's fall.",
        sign="not negative",
        inactive="zero",
        example="0.1",
    ),
    MATRIX: Key(
        "matrix_specific_yield",
        "",
        "The same for the matrix.",
        sign="not negative",
        inactive="zero",
    ),
}
_DARCY = {FRACTURE: darcy.FRACTURES, MATRIX: darcy.MATRIX}
#: Newton's method starts with at least this saturated thickness, in m.
_FIRST_THICKNESS = 10.0
#: A well's source is spread over dry hollows too. So that their heads cannot fall for ever, one
#: that is this far below its bottom draws on the cells above it, through this thickness, in m.
_DEEP_DEFICIT, _DRAWING = 10.0, 1e-2
#: A depth, in m, that no head falls to.
_NEVER = 1e30
#: The parts of a `Column` that differ between cells.
_BY_CELL = ("bottom", "height", "fall")


class _Unconfined(PiecewiseTerm):
    """What the terms of this file have in common."""

    table = "reservoir"
    depth_integrated = True

    def __init__(self, continuum: str, *keys: Key) -> None:
        self.continuum = continuum
        self.keys = keys

    def applies(self, given: Given) -> bool:
        return BOTTOM.name in given

    def first_guess(self, pressure: np.ndarray, values: Arrays) -> np.ndarray:
        column = _column(values, pressure)
        bottom = column.bottom
        if pressure.ndim == 3:
            bottom = np.maximum(bottom, values["beyond", "bottom"])
        wet = (bottom + _FIRST_THICKNESS) / (column.per_weight + TINY)
        return np.where(column.per_weight > 0, np.maximum(pressure, wet), pressure)


class UnconfinedFlow(_Unconfined):
    """-(Φ(p), ∇·v) + <Φ(p̄), v·n>, in place of the pressure's part of Darcy's law."""

    is_flow = True
    symmetric = False

    def applies(self, given: Given) -> bool:
        is_given = any(key.name in given for key in (BOTTOM, TOP, *YIELDS.values()))
        return is_given and _DARCY[self.continuum].applies(given)

    def check(self, given: Given) -> None:
        for key in (TOP, *YIELDS.values()):
            if key.name in given and BOTTOM.name not in given:
                raise InputError(
                    f"{key.name} is for unconfined rock in 2D, so give its bottom. In 3D, or in r "
                    "and z, specific_yield is a key of the top boundary"
                )
        alternatives = {
            "fracture_source": "recharge, which is per unit of map area",
            "matrix_source": "recharge, which is per unit of map area",
            LEAKAGE.name: "aquitard_resistance, which is per unit of map area",
            BETA.name: "a pipe for the fast flow",
        }
        for name in alternatives.keys() & given.keys():
            spelling = given.spelt[name].name
            raise InputError(f"{spelling} does not go with bottom. Give {alternatives[name]}")
        if BLOCKS.name in given and BLOCKS.choice(given[BLOCKS.name]):
            raise InputError(f'{BLOCKS.name} must be "lumped" in rock that has a bottom')

    def coefficients(self, site: Site) -> Data:
        relief = Relief(site)
        by_facet = {("beyond", name): values for name, values in relief.beyond.items()} | {
            "spills": relief.is_open | (relief.steps < 0),
            "is_open": relief.is_open,
            "reach": np.where(relief.steps < 0, _DEEP_DEFICIT - relief.steps, _NEVER),
            "has_condition": site.has_condition,
            "largest_steps": relief.largest_steps,
            "damping": np.zeros(relief.steps.shape),
        }
        return relief.column.data() | {name: ByFacet(1.0 * by_facet[name]) for name in by_facet}

    def limited(self, old: np.ndarray, new: np.ndarray, values: Arrays) -> np.ndarray:
        column = _column(values, new)
        if new.ndim == 2:
            return iterates.next_in_cells(column, old, new)
        beyond = column._replace(**{name: values["beyond", name] for name in _BY_CELL})
        found = iterates.next_on_facets(column, beyond, old, new, values["is_open"] == 0)
        is_held = (values["has_condition"] > 0) & (abs(found - old) > abs(new - old))
        return np.where(is_held, new, found)

    def bounded(self, old: np.ndarray, new: np.ndarray, values: Arrays) -> np.ndarray:
        column, steps = _column(values, new), values["largest_steps"]
        if new.ndim == 2:
            return iterates.bounded(column, old, new, steps.max(axis=1))
        # Both sides of a facet measure from the lower bottom, and so agree.
        column = column._replace(bottom=np.minimum(column.bottom, values["beyond", "bottom"]))
        found = iterates.bounded(column, old, new, steps)
        return np.where(values["is_open"] > 0, np.minimum(found, new), found)

    def damping(self, pressures: Mapping[str, np.ndarray], values: Arrays) -> Arrays:
        """Give a facet that spills the secant of Φ, so that the water below it feels the cell."""
        column = Column.of(values)
        potential = abs(column.potential(pressures["p"]).mean(axis=1))[:, None, None]
        drops = -_column(values, pressures["p_bar"]).depth(pressures["p_bar"])
        heights = np.maximum(drops.max(axis=2, keepdims=True), 0) + np.sqrt(2 * potential)
        return {"damping": values["spills"] * potential / (heights + TINY)}

    def left(self, at: At) -> Form:
        column = Column.of(at)
        damped = at["damping"] * least(column.depth(at.p_bar), 0)
        drawn = _DRAWING * least(column.depth(at.p_bar) + at["reach"], 0)
        on_facets = (column.potential(at.p_bar, at["spills"]) + damped + drawn) * dot(at.v, at.n)
        in_cells = -column.potential(at.p) * div(at.v)
        scale = column.as_pressure
        return scale * in_cells * _dx(at) + scale * on_facets * at.ds(degree=2 * at.degree)


class SlopeInCells(_Unconfined):
    """(κ⁻¹ (b̄/b - 1) U, v), where b̄ is the thickness for a cell's mean bottom and top.

    It keeps the method's order where those vary within a cell. It fades out where the water is no
    deeper than their relief.
    """

    is_flow = True
    symmetric = False

    def applies(self, given: Given) -> bool:
        varies = any(isinstance(given.get(key.name), Expr) for key in (BOTTOM, TOP))
        return varies and _DARCY[self.continuum].applies(given)

    def coefficients(self, site: Site) -> Data:
        relief = Relief(site)
        rises = relief.bottoms - relief.column.bottom
        sizes = abs(rises) + abs(relief.heights - relief.column.height)
        return relief.column.data() | {
            Role.RISE: rises,
            "height": relief.heights,
            "size": sizes.max(axis=1, keepdims=True),
            "resistance": _DARCY[self.continuum].coefficients(site)[Role.RESISTANCE],
        }

    def left(self, at: At) -> Form:
        column = Column.of(at)
        mean = max_value(column.thickness(at.p), 0)
        excess = max_value(least(column.depth(at.p) - at[Role.RISE], at["height"]), 0) - mean
        ratio = 1 + excess * mean**3 / (mean**4 + at["size"] ** 4 + 1e-24)
        return (1 / ratio - 1) * inner(at["resistance"] * at.u, at.v) * at.dx


class UnconfinedStorage(_Unconfined):
    """d/dt (S_y b + S_s ∫ b dh, q), for the saturated thickness b and the specific storage S_s."""

    report = STORAGE_RELEASE

    def coefficients(self, site: Site) -> Data:
        specific_yield, elastic = YIELDS[self.continuum], storage.KEYS[self.continuum]
        if not any(key.name in site.given for key in YIELDS.values()):
            raise InputError(
                f"{site.name}.specific_yield is missing: unconfined flow in time needs it"
            )
        yields, storages = (
            site.cell_means(site.value(key))
            if key.name in site.given
            else np.zeros(len(site.cells))
            for key in (specific_yield, elastic)
        )
        site.require(yields <= 1, f"{site.name}.{specific_yield.name} is a share, but is above 1")
        stores = {
            Role.YIELD: yields[:, None],
            Role.SPECIFIC_STORAGE: site.weight * storages[:, None],
        }
        return Relief(site).column.data() | stores

    def stored(self, at: At) -> Form:
        column = Column.of(at)
        drained = at[Role.YIELD] * column.thickness(at.p)
        compressed = at[Role.SPECIFIC_STORAGE] * column.integral(at.p)
        return column.per_thickness * (drained + compressed) * at.q * _dx(at)


class UnconfinedExchange(_Unconfined):
    """(σκ_m (Φ(p^m) - Φ(p)), q^m - q): the exchange over the mean of the two thicknesses."""

    report = exchange.EXCHANGE.report
    symmetric = False

    def coefficients(self, site: Site) -> Data:
        transfer = site.cell_means(exchange.EXCHANGE.transfer(site))
        return Relief(site).column.data() | {Role.SATURATED_TRANSFER: transfer[:, None]}

    def left(self, at: At) -> Form:
        column = Column.of(at)
        difference = column.as_pressure * (column.potential(at.p) - column.potential(at.fracture.p))
        return at[Role.SATURATED_TRANSFER] * difference * (at.q - at.fracture.q) * _dx(at)


class UnconfinedPseudoStore(PseudoStore, _Unconfined):
    """(c (p - p_0), q): a step in pseudo-time from p_0, with the same pace in all cells."""

    def applies(self, given: Given) -> bool:
        return BOTTOM.name in given and _DARCY[self.continuum].applies(given)

    def coefficients(self, site: Site) -> Data:
        mobility = darcy.tensors(_DARCY[self.continuum].mobility(site), 2).max(axis=(1, 2, 3))
        per_area = _FIRST_THICKNESS / site.thickness / site.geometry.volumes[site.cells]
        conductance = (mobility * per_area)[:, None]
        own = {"conductance": conductance, "c": 0 * conductance, "start": 0 * conductance}
        return Relief(site).column.data() | own

    def relaxed(self, pressure: np.ndarray, values: Arrays, shift: float) -> Arrays:
        return {"c": shift * values["conductance"], "start": pressure}

    def left(self, at: At) -> Form:
        return at["c"] * (at.p - at["start"]) * at.q * at.dx(degree=1)


def _dx(at: At) -> Measure:
    return at.dx(degree=2 * at.degree - 2)


def _column(values: Arrays, pressure: np.ndarray) -> Column:
    """Return a term's column in arrays that suit the pressures of cells, or of traces."""
    column = Column.of(values)
    return column if pressure.ndim == 2 else Column(*(each[:, None] for each in column))


TERMS = [
    UnconfinedFlow(FRACTURE, BOTTOM, TOP),
    UnconfinedFlow(MATRIX),
    *(SlopeInCells(continuum) for continuum in ROCK),
    *(UnconfinedStorage(continuum, YIELDS[continuum]) for continuum in ROCK),
    UnconfinedExchange(MATRIX),
    *(UnconfinedPseudoStore(continuum) for continuum in ROCK),
]
