"""Choose the main curves of a run from its history, and put gauges' readings beside them.

The history has every number of every report, under dotted keys. A `Report` has those that a user
would plot, under plain names. It is in SI units: `plots/` converts it for report.csv and
history.png. Nothing here is collective.
"""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto
from operator import itemgetter
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.errors import InputError, suggestion
from dualporosity.output.history import Row
from dualporosity.output.readings import QUANTITIES

#: A rate below this share of the run's largest is the solver's error, and so is zero.
_ZERO = 1e-9
#: A rate has held between two reports if it gives their volume to this share of its largest value.
_HELD = 1e-6


class Group(Enum):
    """A family of curves that are compared with each other, and so share a panel."""

    HEADS = auto()
    WELL_HEADS = auto()
    MEAN_HEADS = auto()
    WELL_RATES = auto()
    OUTFLOWS = auto()
    BUDGET = auto()
    BETWEEN_REGIONS = auto()
    CONCENTRATIONS = auto()
    MASSES = auto()
    #: Columns that are in the report only because a gauge observes them.
    OBSERVED = auto()


class _Kind(NamedTuple):
    """The columns of the history that match a pattern, and the name that a report gives them.

    The pattern's groups fill the braces of `name`. A curve's label is `word` and then that name.
    "head" stands for "pressure" in a run without heads. `owner` tells apart two things of one name.
    """

    pattern: str
    word: str
    name: str
    group: Group
    owner: str = ""


_TRACER = r"tracers\.(.+)"
_OUTLET = r"tracers\.(.+?)\.at\.(.+)"
#: In the order of the report's columns. The wells come late, because there may be hundreds.
_KINDS = (
    _Kind(r"recharge", "", "recharge", Group.BUDGET),
    _Kind(r"sources", "", "sources", Group.BUDGET),
    _Kind(r"storage_release", "", "storage release", Group.BUDGET),
    _Kind(r"leakage", "", "leakage", Group.BUDGET),
    _Kind(r"exchange", "", "matrix to fractures", Group.BUDGET),
    _Kind(r"interface_flow", "", "rock to conduits", Group.BUDGET),
    _Kind(r"pipes\.(.+)\.inflow", "", "rock to {}", Group.BUDGET, "pipe"),
    _Kind(r"terms\.(.+)", "", "term {}", Group.BUDGET),
    _Kind(r"production", "", "production", Group.WELL_RATES),
    _Kind(r"outflow\.(.+)\.(?:conduit|fracture|matrix)", "outflow", "{}", Group.OUTFLOWS),
    _Kind(r"pipes\.(.+)\.at\.(.+)\.outflow", "outflow", "{} at {}", Group.OUTFLOWS, "pipe"),
    _Kind(r"sections\.(.+)", "", "section {}", Group.OUTFLOWS),
    _Kind(r"region_flow\.(.+)\.(.+)", "flow", "{} to {}", Group.BETWEEN_REGIONS),
    _Kind(r"probes\.(.+)\.head", "head", "{}", Group.HEADS, "probe"),
    _Kind(r"probes\.(.+)\.matrix_head", "head", "{} in matrix", Group.HEADS, "probe"),
    _Kind(r"pipes\.(.+)\.at\.(.+)\.head", "head", "{} at {}", Group.HEADS, "pipe"),
    _Kind(r"region_head\.(.+)\.conduit", "head", "{}", Group.HEADS, "region"),
    _Kind(r"boundary_head\.(.+)", "head", "{}", Group.HEADS, "boundary"),
    _Kind(r"macrofracture_head\.(.+)", "head", "{}", Group.HEADS, "macrofracture"),
    _Kind(r"mean_head\.fracture", "head", "mean in rock", Group.MEAN_HEADS),
    _Kind(r"mean_head\.matrix", "head", "mean in matrix", Group.MEAN_HEADS),
    _Kind(r"wells\.(.+)\.rate", "rate", "{}", Group.WELL_RATES, "well"),
    _Kind(r"wells\.(.+)\.head", "head", "{}", Group.WELL_HEADS, "well"),
    _Kind(rf"{_OUTLET}\.concentration", "concentration", "{} at {}", Group.CONCENTRATIONS),
    _Kind(
        r"probes\.(.+)\.tracers\.(.+)", "concentration", "{1} at {0}", Group.CONCENTRATIONS, "probe"
    ),
    _Kind(rf"{_TRACER}\.injected", "injected", "{}", Group.MASSES),
    _Kind(rf"{_TRACER}\.mass", "remaining", "{}", Group.MASSES),
    _Kind(rf"{_TRACER}\.decayed", "decayed", "{}", Group.MASSES),
    _Kind(rf"{_OUTLET}\.recovered", "recovered", "{} at {}", Group.MASSES),
)
#: The quantity of the curves of each group that has neither heads nor rates.
_OF_TRACERS = {Group.CONCENTRATIONS: "concentration", Group.MASSES: "mass"}


class Gauge(NamedTuple):
    """One observation's readings, in SI units.

    Attributes:
        of: The column of the history that it measures.
        unit: The SI unit of that column.
        model: The model's value at each reading, if that is known between the reports too.
    """

    name: str
    of: str
    unit: str
    times: np.ndarray
    values: np.ndarray
    model: np.ndarray | None = None


class Observed(Protocol):
    """What a report reads of an `Observation`, whose own module lies above this one."""

    @property
    def of(self) -> str:
        """The column of the history that it measures."""

    @property
    def times(self) -> ArrayLike | None:
        """The time of each reading, in seconds."""

    @property
    def _values(self) -> np.ndarray: ...

    @property
    def _unit(self) -> str: ...


@dataclass
class Curve:
    """One quantity against time.

    Attributes:
        label: Its name in a table's header, such as "head PW1".
        name: Its name in a legend, where the axis already names the quantity.
        quantity: What it measures, such as "head" or "rate".
        columns: The columns of the history whose sum it is.
        values: Its value at each report, with NaN where the history has none.
        gauges: The gauges that measure it.
    """

    label: str
    name: str
    quantity: str
    group: Group
    columns: list[str]
    values: np.ndarray
    gauges: list[Gauge] = field(default_factory=list)


class Report:
    """The main curves of a run in time.

    Args:
        rows: The history.
        start: The time at which the run began, in seconds.
        gauges: Readings to put beside the curves. A column that one observes is always included.
        origin: The date and time of t = 0, if the run has dates.

    Attributes:
        times: The time of each report, in seconds.
        curves: The curves, without those that are always zero.

    Raises:
        InputError: If there is no report yet, or a gauge observes a column that no row has.
    """

    def __init__(
        self,
        rows: Sequence[Row],
        start: float,
        gauges: Iterable[Gauge] = (),
        origin: datetime | None = None,
    ) -> None:
        if not rows:
            raise InputError("the run has no report yet. Iterate over the simulation first")
        if origin is not None and not isinstance(origin, datetime):
            raise InputError(f"origin must be a datetime.datetime, not {origin!r:.60}")
        self._rows = rows
        self.start = start
        self.origin = origin
        self.times = self._columns(["time"])[0]
        # A restart may add columns or drop some, so each row that differs in size is looked at.
        samples = [*{len(row): row for row in rows}.values(), rows[0]]
        self._known = list(dict.fromkeys(key for row in samples for key in row))
        curves = _without_zeros(self._main_curves(), self._greatest_well_inflow())
        self.curves = _without_inlets(_without_repeats(curves))
        for gauge in gauges:
            self._curve_for(gauge).gauges.append(gauge)

    @classmethod
    def with_observations(
        cls,
        rows: Sequence[Row],
        start: float,
        observations: Mapping[str, Observed],
        origin: datetime | None,
    ) -> "Report":
        """Return the report of a history, with the readings of some observations by their names."""
        gauges = []
        for name, observed in observations.items():
            if getattr(observed, "times", None) is None:
                raise InputError(f"observations.{name} must be an Observation with times")
            times = np.asarray(observed.times, float).ravel()
            gauges.append(Gauge(name, observed.of, observed._unit, times, observed._values))
        return cls(rows, start, gauges, origin)

    def has_held(self, curve: Curve) -> np.ndarray:
        """Mark each report whose rate has held, as a pump's does, since the last or the start.

        The volume that has passed in that time tells.
        """
        if curve.quantity != "rate":
            return np.zeros(len(self.times), bool)
        volumes = self._columns([f"cumulative.{name}" for name in curve.columns]).sum(axis=0)
        spans = np.diff(self.times, prepend=self.start)
        errors = abs(np.diff(volumes, prepend=0.0) - spans * curve.values)
        return errors < _HELD * spans * largest_magnitude(curve.values)

    def _columns(self, names: list[str]) -> np.ndarray:
        """Return columns of the history, by (column, report). A value that is missing is NaN."""
        values = np.empty((len(self._rows), len(names)))
        pick = itemgetter(*names)
        for number, row in enumerate(self._rows):
            try:
                values[number] = pick(row)
            except KeyError:
                values[number] = [row.get(name, np.nan) for name in names]
        return values.T

    def _greatest_well_inflow(self) -> float:
        """Return the largest rate through any screen, which in a slug test no curve shows."""
        inflows = [name for name in self._known if re.fullmatch(r"wells\..+\.inflow", name)]
        return largest_magnitude(self._columns(inflows).ravel()) if inflows else 0.0

    def _main_curves(self) -> list[Curve]:
        """Return a curve for each main quantity. A boundary's outflow sums its continua."""
        in_heads = any(column.startswith("mean_head.") for column in self._known)
        potential = "head" if in_heads else "pressure"
        found = list(_matches(self._known, potential))
        if not found:
            return []
        columns = [column for _, _, own in found for column in own]
        values = dict(zip(columns, self._columns(columns), strict=True))
        labels = Counter((kind.word, name) for kind, name, _ in found)
        curves = []
        for kind, name, own in found:
            if labels[kind.word, name] > 1:
                name = f"{kind.owner} {name}".lstrip()
            is_head = kind.word == "head"
            label = f"{potential if is_head else kind.word} {name}".lstrip()
            own = [column for column in own if values[column].any()] or own
            total = np.sum([values[column] for column in own], axis=0)
            quantity = potential if is_head else _OF_TRACERS.get(kind.group, "rate")
            curves.append(Curve(label, name, quantity, kind.group, own, total))
        return curves

    def _curve_for(self, gauge: Gauge) -> Curve:
        """Return the curve that a gauge measures, which is added if it is not a main one."""
        for curve in self.curves:
            if curve.columns == [gauge.of]:
                return curve
        if gauge.of not in self._known:
            raise InputError(
                f"observations.{gauge.name}.of: the history has no column '{gauge.of}'. "
                f"{suggestion(gauge.of, self._known)}"
            )
        (values,) = self._columns([gauge.of])
        quantity = QUANTITIES[gauge.unit]
        self.curves.append(Curve(gauge.of, gauge.of, quantity, Group.OBSERVED, [gauge.of], values))
        return self.curves[-1]


def _matches(columns: list[str], potential: str) -> Iterator[tuple[_Kind, str, list[str]]]:
    """Yield the kind, the name and the columns of each main quantity.

    `potential` is "head" or "pressure". Of the two flows between a pair of regions, which differ
    only in sign, the first is kept.
    """
    for kind in _KINDS:
        pattern = re.compile(kind.pattern.replace("head", potential), re.DOTALL)
        found: dict[tuple[str, ...], list[str]] = {}
        for match in filter(None, map(pattern.fullmatch, columns)):
            if kind.group is not Group.BETWEEN_REGIONS or match.groups()[::-1] not in found:
                found.setdefault(match.groups(), []).append(match[0])
        for names, own in found.items():
            yield kind, kind.name.format(*names), own


def largest_magnitude(values: np.ndarray) -> float:
    """Return the largest magnitude among values, some of which may be NaN."""
    return float(np.fmax.reduce(abs(values), initial=0.0))


def _without_zeros(curves: list[Curve], well_inflow: float) -> list[Curve]:
    """Set rates that are the solver's error to zero, and drop those that are then always zero.

    That error is relative to the largest rate, which may be a `well_inflow` that no curve shows.
    A tracer's curves that are always zero are dropped too. A head of zero is a head like any other.
    """
    rates = [curve.values for curve in curves if curve.quantity == "rate"]
    zero = _ZERO * max([well_inflow, *map(largest_magnitude, rates)])
    for values in rates:
        values[abs(values) <= zero] = 0
    return [
        curve
        for curve in curves
        if curve.quantity in ("head", "pressure") or largest_magnitude(curve.values)
    ]


def _without_repeats(curves: list[Curve]) -> list[Curve]:
    """Drop a curve that says the same as another, such as sources that are all recharge."""
    by_column = {curve.columns[0]: curve.values for curve in curves}
    wells = [column for column in by_column if re.fullmatch(r"wells\..+\.rate", column)]
    pairs = [("sources", "recharge")]
    if len(wells) == 1:
        pairs.append(("production", wells[0]))
    pairs += [(each, "interface_flow") for each in by_column if each.startswith("region_flow.")]
    repeats = set()
    for repeat, original in pairs:
        if repeat in by_column and original in by_column:
            sizes = abs(by_column[repeat]), abs(by_column[original])
            if largest_magnitude(sizes[0] - sizes[1]) <= _ZERO * largest_magnitude(sizes[0]):
                repeats.add(repeat)
    return [curve for curve in curves if curve.columns[0] not in repeats]


def _without_inlets(curves: list[Curve]) -> list[Curve]:
    """Drop the concentration at each place by which none of its tracer has left.

    Flow in time lists every place where water might leave, and some of them only let it in.
    """
    columns = {curve.columns[0] for curve in curves}

    def is_inlet(column: str) -> bool:
        place, _, last = column.rpartition(".")
        is_listed = column.startswith("tracers.") and last == "concentration"
        return is_listed and f"{place}.recovered" not in columns

    return [curve for curve in curves if not is_inlet(curve.columns[0])]
