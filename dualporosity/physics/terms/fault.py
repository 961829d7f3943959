"""A fault: the pressure jumps by R u·n across it, in the fractures and in the matrix."""

import math

import numpy as np
from ufl import Form, dot

from dualporosity.errors import InputError
from dualporosity.physics.fields import ROCK, At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.term import ConditionKind, Data, Role, Site, Term, inverse
from dualporosity.physics.terms.darcy import cell_resistances

RESISTANCE = Key(
    "resistance",
    "Pa*s/m",
    "A fault inside the rock: the jump in pressure over the normal velocity. Infinity seals it.",
    sign="not negative",
    unbounded=True,
    per_head=1,
    example='"100 day"',
)
#: Within a cell, a resistance beyond this multiple of the cell's own would cost all digits.
_SEALED = 1e9


class Fault(Term):
    """<R⁻¹ [p̄], [q̄]>, with the resistance R. On a cut, `at.p_bar` is the jump."""

    table = "boundary"
    keys = (RESISTANCE,)
    condition = ConditionKind.CUT
    inside = True
    is_flow = True

    def __init__(self, continuum: str) -> None:
        self.continuum = continuum

    def applies(self, given: Given) -> bool:
        return not given.is_zero(RESISTANCE) and not _is_in_cells(given)

    def coefficients(self, site: Site) -> Data:
        site.value(self.keys[0])  # which checks it
        return {Role.CUT_CONDUCTANCE: inverse(site.evened(site.on_facets(self.keys[0])))}

    def left(self, at: At) -> Form:
        return at[Role.CUT_CONDUCTANCE] * at.p_bar * at.q_bar * at.ds


class FaultInCells(Term):
    """<R u·n, v·n> / 2 on each side: the same fault in a model that has a water table.

    In unconfined rock the jump is then one of the potential, so that the fault passes water over
    the saturated thickness.
    """

    table = "boundary"
    keys = (RESISTANCE,)
    inside = True
    is_flow = True

    def __init__(self, continuum: str) -> None:
        self.continuum = continuum

    def applies(self, given: Given) -> bool:
        return not given.is_zero(RESISTANCE) and _is_in_cells(given)

    def coefficients(self, site: Site) -> Data:
        if site.mean(np.outer(site.shares == 1, np.ones(site.value(RESISTANCE).shape[1]))):
            raise InputError(f"{site.name}.resistance is for a fault that lies inside the rock")
        return {Role.SIDE_RESISTANCE: wall_resistances(site, site.on_facets(RESISTANCE))}

    def left(self, at: At) -> Form:
        return side_resistance(at)


def side_resistance(at: At) -> Form:
    """Return <R u·n, v·n>, for the resistance R between a cell and each of its facets."""
    return at[Role.SIDE_RESISTANCE] * dot(at.u, at.n) * dot(at.v, at.n) * at.ds


def wall_resistances(site: Site, resistance: np.ndarray) -> np.ndarray:
    """Return each side's half of a resistance across facets, as far as its cell can hold that."""
    return np.minimum(site.evened(resistance), _SEALED * cell_resistances(site)) / 2


def _is_in_cells(given: Given) -> bool:
    """Tell whether a fault acts within its cells. One that seals is always a cut."""
    resistance = given[RESISTANCE.name]
    return given.has_water_table and not (isinstance(resistance, float) and resistance == math.inf)


TERMS = [kind(continuum) for kind in (Fault, FaultInCells) for continuum in ROCK]
