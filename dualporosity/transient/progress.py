"""All that a run needs in order to go on, and its form in a checkpoint."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.assembly.right_side import Loads
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.stores import BASIC, Values
from dualporosity.physics.fields import MATRIX
from dualporosity.transient.control import Controller
from dualporosity.transient.step import Point, Stride

_BASIC = {store.name: store for store in BASIC}


def _place(name: str) -> tuple[str, str]:
    """Return the array of a checkpoint that holds a store's values, and the store's subdomain.

    The basic stores share the arrays that `Solution`'s fields have. Any other has its own.
    """
    if name not in _BASIC:
        return name, name.partition(".")[0]
    store = _BASIC[name]
    prefix = "matrix_" if store.field.continuum == MATRIX else ""
    return prefix + store.field.family, store.subdomain


class Replay(NamedTuple):
    """How to take again the step that a checkpoint lies within."""

    start: Point
    cumulative: Numbers
    stride: Stride


@dataclass
class Progress:
    """The state of a run between two steps."""

    point: Point
    #: The values at the last jump in the data.
    origin: Values
    #: The pressure to which the values are relative.
    reference_pressure: float
    controller: Controller
    cumulative: Numbers
    #: The time and the mean pressures at the start, and at each change of a schedule.
    periods: list[dict[str, float]] = field(default_factory=list)
    history: list[dict[str, Any]] = field(default_factory=list)
    steps: int = 0
    #: The start of the last step, and the `fingerprint` of the loads that it ended with.
    since: float = 0.0
    fingerprint: list[float] = field(default_factory=list)
    #: In a checkpoint, the `Stores.content_sums` of its values.
    content_sums: list[float] = field(default_factory=list)

    def jump(self) -> None:
        """Forget the slopes, which do not carry over a jump in the data."""
        self.point = Point(self.point.time, self.point.values)
        self.origin = self.point.values
        self.controller.reset(self.point.time)

    def packed(
        self, layout: Layout, replay: Replay | None
    ) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return nodal arrays on all owned cells, and plain values."""
        arrays: dict[str, np.ndarray] = {}
        groups = {"values": self.point.values, "slopes": self.point.slopes, "origin": self.origin}
        plain = {key: getattr(self, key) for key in _PLAIN} | _listed(self.point, self.cumulative)
        plain["controller"] = asdict(self.controller)
        plain["datum"] = self.reference_pressure
        if self.content_sums:
            plain["content_sums"] = self.content_sums
        if replay is not None:
            groups |= {"start_values": replay.start.values, "start_slopes": replay.start.slopes}
            plain["start"] = _listed(*replay[:2]) | {"stride": replay.stride._asdict()}
        for group, members in groups.items():
            for name, values in (members or {}).items():
                array, subdomain = _place(name)
                whole = np.zeros((layout.geometry.count, *values.shape[1:]))
                arrays.setdefault(f"{group}_{array}", whole)[layout.cells_of(subdomain)] = values
        return arrays, plain

    @classmethod
    def unpacked(
        cls, layout: Layout, arrays: dict[str, np.ndarray], plain: dict[str, Any]
    ) -> "tuple[Progress, Replay | None]":
        """Undo `packed`."""

        further = [key.removeprefix("values_") for key in arrays if key.startswith("values_")]
        places = {name: _place(name) for name in [*_BASIC, *(n for n in further if "." in n)]}

        def group(name: str) -> Values:
            return {
                store: arrays[f"{name}_{array}"][layout.cells_of(subdomain)]
                for store, (array, subdomain) in places.items()
            }

        def moment(prefix: str, lists: dict[str, Any]) -> tuple[Point, Numbers]:
            rates, sums = ({tuple(k): v for k, v in lists[key]} for key in ("rates", "cumulative"))
            slopes = group(f"{prefix}slopes") if f"{prefix}slopes_pressure" in arrays else None
            return Point(lists["time"], group(f"{prefix}values"), slopes, rates or None), sums

        (point, cumulative), start = moment("", plain), plain.get("start")
        progress = cls(
            point=point,
            origin=group("origin"),
            reference_pressure=plain["datum"],
            controller=Controller(**{"jump": plain["periods"][-1]["time"]} | plain["controller"]),
            cumulative=cumulative,
            content_sums=plain.get("content_sums", []),
            **{key: plain[key] for key in _PLAIN},
        )
        return progress, start and Replay(*moment("start_", start), Stride(**start["stride"]))


def _listed(point: Point, cumulative: Numbers) -> dict[str, Any]:
    rates = list((point.rates or {}).items())
    return {"time": point.time, "rates": rates, "cumulative": list(cumulative.items())}


_PLAIN = ("periods", "history", "steps", "since", "fingerprint")


def fingerprint(loads: Loads) -> list[float]:
    """Sum the loads in a way that does not depend on the ranks, to notice a change on restart."""
    weights = 2 + np.cos(loads.layout.geometry.index)
    parts = [(values, load.place.cells) for load in loads.terms for values in load.samples()]
    sums = [np.sum(weights[cells] * values.T) for values, cells in parts]
    coupled = np.empty(0) if loads.coupled is None else loads.coupled.values
    marked = (value * (2 + np.cos(number)) for number, value in enumerate(coupled))
    return [*loads.layout.comm.allreduce(np.array(sums)).tolist(), *map(float, marked)]


def same_fingerprints(first: list[float], second: list[float]) -> bool:
    """Compare two. Their order, and the zeros among them, differ between releases."""
    now, then = (sorted(filter(None, each)) for each in (first, second))
    return len(now) == len(then) and np.allclose(now, then, rtol=1e-8, atol=0)
