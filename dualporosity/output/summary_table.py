"""The text table of a solution's flow rates and mass balance, which `print(solution)` shows."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from dualporosity.physics.catalogue import REPORTS, SUBTOTALS
from dualporosity.physics.fields import CONDUIT, CONTINUA, FRACTURE

if TYPE_CHECKING:
    from dualporosity.problem import Pipe
    from dualporosity.solution import Solution

#: The width of a column of numbers, and the least width of the labels' column.
_COLUMN, _LEAST_LABEL = 17, 16
#: The room for the word that precedes a name in a label, such as "outflow".
_PREFIX = 10
#: The table leaves the wells of a larger field to the summary.
_MOST_WELLS = 20
#: It does the same with the flows between more pairs of regions than this.
_MOST_PAIRS = 10


class _Row(NamedTuple):
    """A label, with one value or with one for each continuum. None is shown as a dash."""

    label: str
    values: Sequence[float | None]
    style: str = ".8g"


def summary_table(solution: "Solution") -> str:
    """Return the table, with a column for each continuum. One rank may call this alone."""
    names = [*solution.outflow, *solution.terms, *solution.pipes, *_pipe_points(solution)]
    names += [*_listed_wells(solution), *solution.sections, *_region_flows(solution)]
    names += solution.macrofracture_pressure
    width = max([_LEAST_LABEL, *(len(name) + _PREFIX for name in names)])

    def line(label: str, cells: Sequence[str]) -> str:
        return label.ljust(width) + "".join(cell.rjust(_COLUMN) for cell in cells)

    lines = [line("", CONTINUA)]
    for label, values, style in _rows(solution):
        cells = ["-" if value is None else format(value, style) for value in values]
        lines.append(line(label, cells))
    return "\n".join(lines)


def _rows(solution: "Solution") -> Iterator[_Row]:
    quantity = "head" if solution.mean_head else "pressure"
    yield from _continuum_rows(solution, quantity)
    yield from _total_rows(solution)
    yield from _inner_rows(solution)
    yield from _pipe_rows(solution, quantity)
    yield from _well_rows(solution, quantity)
    yield _Row("total imbalance", [solution.imbalance], ".1e")


def _continuum_rows(solution: "Solution", quantity: str) -> Iterator[_Row]:
    """Yield the rows that have a value for each continuum. `quantity` is "head" or "pressure"."""
    for group, rates in solution.outflow.items():
        yield _Row(f"outflow {group}", [rates[name] for name in CONTINUA])
    means = solution.mean_head or solution.mean_pressure
    yield _Row(f"mean {quantity}", [means[name] for name in CONTINUA])
    holes = solution.boundary_head or solution.boundary_pressure
    macrofractures = solution.macrofracture_head or solution.macrofracture_pressure
    for group, value in [*holes.items(), *macrofractures.items()]:
        yield _Row(
            f"{quantity} {group}", [value if name == FRACTURE else None for name in CONTINUA]
        )
    yield _Row("mass residual", [solution.mass_residual[name] for name in CONTINUA], ".1e")


def _total_rows(solution: "Solution") -> Iterator[_Row]:
    """Yield the total rates. Of the terms' reports, only transfers are shown when they are zero."""
    yield _Row("interface flow", [solution.interface_flow])
    for report in REPORTS:
        rate = getattr(solution, report.name)
        if rate or report.into:
            yield _Row(report.name.replace("_", " "), [rate])
        for name, whole in SUBTOTALS.items():
            if whole == report and getattr(solution, name):
                yield _Row(f"  {name}", [getattr(solution, name)])
    for name, rate in solution.terms.items():
        yield _Row(f"term {name}", [rate])


def _inner_rows(solution: "Solution") -> Iterator[_Row]:
    for name, rate in solution.sections.items():
        yield _Row(f"section {name}", [rate])
    for pair, rate in _region_flows(solution).items():
        yield _Row(f"flow {pair}", [rate])


def _region_flows(solution: "Solution") -> dict[str, float]:
    """Return the flow between each two regions once, by labels such as "sand to clay".

    There are none if they are many, or if the only one is the interface flow.
    """
    places = {name: place for place, name in enumerate(solution.region_flow)}
    flows = {
        f"{source} to {target}": rate
        for source, targets in solution.region_flow.items()
        for target, rate in targets.items()
        if places[source] < places[target]
    }
    is_interface = len(flows) == 1 and solution.mean_pressure[CONDUIT] is not None
    return {} if is_interface or len(flows) > _MOST_PAIRS else flows


def _pipe_rows(solution: "Solution", quantity: str) -> Iterator[_Row]:
    for name, pipe in solution.pipes.items():
        yield _Row(f"inflow {name}", [pipe["inflow"]])
        yield _Row(f"Reynolds {name}", [pipe["reynolds"]], ",.0f")
    for name, point in _pipe_points(solution).items():
        yield _Row(f"outflow {name}", [point["outflow"]])
        yield _Row(f"{quantity} {name}", [point[quantity]])


def _well_rows(solution: "Solution", quantity: str) -> Iterator[_Row]:
    for name, well in _listed_wells(solution).items():
        yield _Row(f"rate {name}", [well["rate"]])
        yield _Row(f"{quantity} {name}", [well[quantity]])


def _listed_wells(solution: "Solution") -> dict[str, dict[str, Any]]:
    return solution.wells if len(solution.wells) <= _MOST_WELLS else {}


def _pipe_points(solution: "Solution") -> dict[str, dict[str, Any]]:
    """Return the results at the listed points of all pipes, by labels such as "well at start"."""
    points = {}
    for name, pipe in solution.pipes.items():
        repeated = _repeated_labels(solution._fields.sites.pipes.get(name))
        for label, point in pipe["at"].items():
            if label not in repeated:
                points[f"{name} at {label}"] = point
    return points


def _repeated_labels(pipe: "Pipe | None") -> set[str]:
    """Return the labels of a pipe's listed points whose place is shown under another label.

    That is the one with a condition, which has the outflow, or else one that the user has listed.
    """
    if pipe is None:
        return set()
    listed, own = pipe._listed(), set(map(str, pipe.at))
    by_merit = sorted(listed, key=lambda label: (bool(listed[label][1].given()), label in own))
    shown = {pipe._survey.station[listed[label][0]]: label for label in by_merit}
    return listed.keys() - shown.values()
