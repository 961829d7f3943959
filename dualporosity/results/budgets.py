"""The flows through sections and between regions, and the water budget of each region.

All are linear in a state, and sum over the continua. They need the velocity only in the cells on
borders, sections and outlets. `discretisation/borders.py` says what the flow through a facet is.
What enters or leaves the model in a facet between two regions is divided between them to match.
"""

from typing import TYPE_CHECKING

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.discretisation.borders import Borders
from dualporosity.physics.catalogue import REPORTS, SUBTOTALS, TERMS
from dualporosity.physics.fields import CONDUIT, RESERVOIR, subdomain_of
from dualporosity.physics.term import SOURCES, STORAGE_RELEASE, Report

if TYPE_CHECKING:
    from dualporosity.results.state import State, Supply

#: What pipes and wells take from a region's rock. In the whole model, that is no loss.
_WITHDRAWAL = Report("pipes_and_wells", sign=-1)
#: The totals of a budget, which are those that do not just move fluid between the continua.
_TOTALS = [*(report for report in REPORTS if not report.into), _WITHDRAWAL]


def _entries(subdomain: str) -> list[str]:
    """List the totals and the subtotals that the terms of a subdomain can add to."""
    terms = [term for term in TERMS if subdomain_of(term.continuum) == subdomain]
    reports = {SOURCES, STORAGE_RELEASE, *(term.report for term in terms)}
    subtotals = sorted({term.subtotal for term in terms if term.subtotal})
    return [*(report.name for report in _TOTALS if report in reports), *subtotals]


_ENTRIES = {subdomain: _entries(subdomain) for subdomain in (CONDUIT, RESERVOIR)}


def budget_rates(state: "State", borders: Borders) -> Numbers:
    """Return this rank's part of the rates, per unit thickness. All ranks have the same keys."""
    rates: Numbers = {}
    along = borders.along
    at_ends = None if state.macrofractures is None else state.macrofractures.outflows.ravel()
    for name, (members, weights) in borders.sections.items():
        rates["sections", name] = float(weights @ _outward(state, members))
        if along is not None:
            rates["sections", name] += float(along.sections[name] @ at_ends)
    names = state.layout.region_names
    if len(names) == 1:
        return rates
    flows = borders.weights[borders.between] * _outward(state, borders.between)
    count = len(borders.pairs)
    by_pair = _sums(borders.forward, flows, count) - _sums(borders.backward, flows, count)
    if along is not None:
        by_pair += along.pairs @ at_ends
    for (source, target), flow in zip(borders.pairs.tolist(), by_pair.tolist(), strict=True):
        rates["region_flow", names[source], names[target]] = flow
    return rates | _budgets(state, borders, _sums(borders.pairs[:, 0], by_pair, len(names)))


def _budgets(state: "State", borders: Borders, to_neighbours: np.ndarray) -> Numbers:
    """Return each region's budget, given its net flow into the other regions."""
    layout = state.layout
    names = layout.region_names
    rates: Numbers = {}
    for opening in borders.openings:
        outflows = _outflows(state, borders, opening.members)
        for region in opening.regions:
            rates["region_budget", names[region], "outflow", opening.name] = outflows[region]
    outlets = {name: np.flatnonzero(mask) for name, mask in layout.outlets.items()}
    columns = {"total_outflow": _outflows(state, borders, outlets), "region_flow": to_neighbours}
    totals = _totals(state, borders)
    supplied = sum(report.sign * totals[report.name] for report in _TOTALS)
    imbalance = columns["total_outflow"] + to_neighbours - supplied
    for region, (name, subdomain) in enumerate(zip(names, layout.region_subdomains, strict=True)):
        entries = columns | {entry: totals[entry] for entry in _ENTRIES[subdomain]}
        if state.coupled is not None and subdomain == RESERVOIR:
            entries[_WITHDRAWAL.name] = totals[_WITHDRAWAL.name]
        entries["imbalance"] = imbalance
        for entry, values in entries.items():
            rates["region_budget", name, entry] = values[region]
    return rates


def _totals(state: "State", borders: Borders) -> dict[str, np.ndarray]:
    """Return each total and each subtotal by region, with the sign that the results give it."""
    count = len(state.layout.region_names)
    totals = {name: np.zeros(count) for name in [*(each.name for each in _TOTALS), *SUBTOTALS]}
    for supply in state.supplies:
        report = supply.report or _WITHDRAWAL
        if report.into:
            continue
        rates = report.sign * _gains(state, borders, supply)
        totals[report.name] += rates
        if supply.subtotal is not None:
            totals[supply.subtotal] += rates
    return totals


def _gains(state: "State", borders: Borders, supply: "Supply") -> np.ndarray:
    """Return the rate that a supply brings into each region."""
    layout = state.layout
    count = len(layout.region_names)
    gains = np.zeros(count)
    for name, density in supply.in_cells.items():
        gains += _sums(layout.region[layout.cells[name]], state.integrals(name, density), count)
    for members, rates, in_bypass in supply.by_facet:
        if in_bypass:  # the flow of its own side has it already
            gains += _sums(borders.own[members], rates, count)
        else:
            gains += _divided(borders, members, rates, count)
    return gains


def _outflows(state: "State", borders: Borders, members: dict[str, np.ndarray]) -> np.ndarray:
    """Return the rate by region that leaves the model through some facets of each continuum."""
    count = len(state.layout.region_names)
    outflows = np.zeros(count)
    for name, own in members.items():
        outflows += _divided(borders, own, _flows(state, name, own), count)
    return outflows


def _divided(borders: Borders, members: np.ndarray, rates: np.ndarray, count: int) -> np.ndarray:
    """Divide rates in facets between the regions on their two sides, and sum them by region.

    A side gets the share that its own flow does not have in the flow through the facet.
    """
    beyond = borders.weights[members] * rates
    own = _sums(borders.own[members], rates - beyond, count)
    return own + _sums(borders.beyond[members], beyond, count)


def _outward(state: "State", members: np.ndarray) -> np.ndarray:
    """Return the rate of all continua out through each of some flattened (cell, facet) pairs."""
    flows = np.zeros(len(members))
    for name in state.layout.flowing:
        flows += _flows(state, name, members)
    return flows


def _flows(state: "State", name: str, members: np.ndarray) -> np.ndarray:
    """Return one continuum's rate out through each pair. It is zero in the other subdomain."""
    layout = state.layout
    is_own = layout.free[members // (layout.geometry.dim + 1)] == (name == CONDUIT)
    flows = np.zeros(len(members))
    flows[is_own] = state.facet_flows(name, members[is_own])
    return flows


def _sums(labels: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(labels, values, minlength=count).astype(float)
