"""The state that a run needs in order to go on, and its conversion to and from a checkpoint."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from dualporosity.assembly.coupling import Numbers
from dualporosity.assembly.right_side import Loads
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.stores import BASIC, COUPLED, Values
from dualporosity.physics.fields import MATRIX
from dualporosity.transient.control import Controller
from dualporosity.transient.step import Point, Stride

_BASIC = {store.name: store for store in BASIC}
#: The attributes of `Progress` that a checkpoint stores as they are.
_PLAIN = ("periods", "history", "steps", "since", "fingerprint")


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
    """The start and the stride of the step that a checkpoint lies within, to take it again."""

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
    #: The integrals of the rates, in m³, from the start of the run to `point`.
    cumulative: Numbers
    #: The time and the mean pressures at the start, and at each change of a schedule.
    periods: list[dict[str, float]] = field(default_factory=list)
    #: A row of numbers for each report so far.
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
        """Return a checkpoint's contents: its arrays, and values for JSON.

        The arrays are nodal, on all owned cells. Only a coupled model's are whole on every rank.
        """
        arrays: dict[str, np.ndarray] = {}
        groups = {"values": self.point.values, "slopes": self.point.slopes, "origin": self.origin}
        plain = {key: getattr(self, key) for key in _PLAIN} | _listed(self.point, self.cumulative)
        plain["controller"] = asdict(self.controller)
        plain["datum"] = self.reference_pressure
        if self.content_sums:
            plain["content_sums"] = self.content_sums
        if replay is not None:
            groups |= {"start_values": replay.start.values, "start_slopes": replay.start.slopes}
            plain["start"] = _listed(replay.start, replay.cumulative)
            stride = plain["start"]["stride"] = replay.stride._asdict()
            if stride.pop("reduced"):  # an optional key, beside those that every stride has
                plain["start"]["reduced"] = True
        for group, members in groups.items():
            for name, values in (members or {}).items():
                if name == COUPLED:
                    arrays[f"{COUPLED}/{group}"] = values
                    continue
                array, subdomain = _place(name)
                whole = np.zeros((layout.geometry.count, *values.shape[1:]))
                arrays.setdefault(f"{group}_{array}", whole)[layout.cells_of(subdomain)] = values
        return arrays, plain

    @classmethod
    def unpacked(
        cls, layout: Layout, arrays: dict[str, np.ndarray], plain: dict[str, Any]
    ) -> "tuple[Progress, Replay | None]":
        """Return the progress and any replay that `packed` has stored, from what it returned."""
        stored = [key.removeprefix("values_") for key in arrays if key.startswith("values_")]
        further = [name for name in stored if "." in name]
        places = {name: _place(name) for name in [*_BASIC, *further]}

        def group(name: str) -> Values:
            values = {
                store: arrays[f"{name}_{array}"][layout.cells_of(subdomain)]
                for store, (array, subdomain) in places.items()
            }
            coupled = arrays.get(f"{COUPLED}/{name}")
            return values if coupled is None else values | {COUPLED: coupled}

        def moment(prefix: str, lists: dict[str, Any]) -> tuple[Point, Numbers]:
            rates = {tuple(key): rate for key, rate in lists["rates"]}
            sums = {tuple(key): volume for key, volume in lists["cumulative"]}
            slopes = group(f"{prefix}slopes") if f"{prefix}slopes_pressure" in arrays else None
            return Point(lists["time"], group(f"{prefix}values"), slopes, rates or None), sums

        point, cumulative = moment("", plain)
        # A file that lacks the time of the last jump has it as the start of its last period.
        controller = {"jump": plain["periods"][-1]["time"]} | plain["controller"]
        progress = cls(
            point=point,
            origin=group("origin"),
            reference_pressure=plain["datum"],
            controller=Controller(**controller),
            cumulative=cumulative,
            content_sums=plain.get("content_sums", []),
            **{key: plain[key] for key in _PLAIN},
        )
        if not (start := plain.get("start")):
            return progress, None
        stride = Stride(**start["stride"], reduced=start.get("reduced", False))
        return progress, Replay(*moment("start_", start), stride)


def _listed(point: Point, cumulative: Numbers) -> dict[str, Any]:
    """Return a point's time and rates, and the volumes up to it, in a form that JSON can hold."""
    rates = list((point.rates or {}).items())
    return {"time": point.time, "rates": rates, "cumulative": list(cumulative.items())}


def fingerprint(loads: Loads) -> list[float]:
    """Return weighted sums of the loads, by which a restart notices that they have changed.

    The sums do not depend on how the mesh is distributed. This is collective.
    """
    # Uneven weights also notice a load that has moved to other cells.
    weights = 2 + np.cos(loads.layout.geometry.index)
    parts = [(values, load.place.cells) for load in loads.terms for values in load.samples()]
    sums = [np.sum(weights[cells] * values.T) for values, cells in parts]
    coupled = np.empty(0) if loads.coupled is None else loads.coupled.values
    marked = (value * (2 + np.cos(number)) for number, value in enumerate(coupled))
    return [*loads.layout.comm.allreduce(np.array(sums)).tolist(), *map(float, marked)]


def same_fingerprints(first: list[float], second: list[float]) -> bool:
    """Tell whether two fingerprints agree.

    Their order and their zeros are ignored, because those differ between releases.
    """
    now, then = (sorted(filter(None, each)) for each in (first, second))
    return len(now) == len(then) and np.allclose(now, then, rtol=1e-8, atol=0)
