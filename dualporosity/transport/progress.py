"""The state of one tracer's run at a time, and its part of a checkpoint."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from dualporosity.errors import InputError
from dualporosity.output.node_order import from_file_order, in_file_order
from dualporosity.output.tracers import packed_curves, unpacked_curves
from dualporosity.transport.breakthrough import Curve
from dualporosity.transport.model import Model


@dataclass(frozen=True, kw_only=True)
class Progress:
    """All that a run needs to go on. Masses are in kg, and all numbers are alike on all ranks.

    Attributes:
        start, time: The time at which the tracer's run began, and the present one, in s.
        values: The unknowns, as the steps give them. A mass released at `time` is not in them yet.
        stored: The nodal water that each carrier has gained since the start.
        bounds: The least and the greatest concentration of the data so far.
        initial_mass, injected, recovered, decayed: The terms of the mass balance.
        borrowed: The mass in the water that was lent to carriers which would have run dry.
        injected_moment: The integral over the injected mass of the time since the start, in kg s.
        curves: The curve of each place that water has left by.
        used_inlets: The places with a concentration at which water has entered.
        greatest_norms: The greatest of each carrier's `ErrorMeasure.norms` so far.
        size, repeats: The size to try for the next step, and the number of steps that have had it.
        steps: The number of steps.
    """

    start: float
    time: float
    values: np.ndarray
    stored: dict[str, np.ndarray]
    bounds: tuple[float, float]
    initial_mass: float
    injected: float = 0.0
    recovered: float = 0.0
    decayed: float = 0.0
    borrowed: float = 0.0
    injected_moment: float = 0.0
    curves: dict[str, Curve] = field(default_factory=dict)
    used_inlets: list[str] = field(default_factory=list)
    greatest_norms: list[float] = field(default_factory=list)
    size: float
    repeats: int = 0
    steps: int = 0

    def packed(self, model: Model, prefix: str) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
        """Return arrays that are whole on the first rank, and values for JSON. It is collective."""
        arrays = {}
        for each in model.carriers:
            where = model.comm, each.order, each.corners
            nodal = self.values[each.patch.unknowns]
            arrays[f"{prefix}{each.name}"] = in_file_order(*where, each.basis, nodal)
            stored = in_file_order(*where, each.water_basis, self.stored[each.name])
            arrays[f"{prefix}{each.name}_stored"] = stored
        plain = {each.name: getattr(self, each.name) for each in fields(self)}
        del plain["values"], plain["stored"]
        plain["curves"] = {place: dict(vars(curve)) for place, curve in self.curves.items()}
        points = {place: curve.pop("points") for place, curve in plain["curves"].items()}
        arrays |= packed_curves(points, prefix)
        return arrays, plain

    @classmethod
    def unpacked(
        cls, model: Model, prefix: str, arrays: dict[str, np.ndarray], plain: dict[str, Any]
    ) -> "Progress":
        """Return what `packed` has stored, whose arrays every rank now has. It is collective."""
        values, stored = np.zeros(model.unknowns.count), {}
        for each in model.carriers:
            whole = arrays.get(f"{prefix}{each.name}", np.empty((0, each.basis.size)))
            if whole.shape != (model.comm.allreduce(len(each.order)), each.basis.size):
                raise InputError(
                    f"it cannot go on with another degree, or with other unknowns in the "
                    f"{each.name.replace('mobile', 'cells')}. Start the run again"
                )
            where = model.comm, each.order, each.corners
            values[each.patch.unknowns] = from_file_order(*where, each.basis, whole)
            whole = arrays.get(f"{prefix}{each.name}_stored", np.empty((0, each.water_basis.size)))
            stored[each.name] = from_file_order(*where, each.water_basis, whole)
        curves = {
            place: Curve(**plain["curves"][place], points=points)
            for place, points in unpacked_curves(arrays, prefix).items()
        }
        rebuilt: dict[str, Any] = {"bounds": tuple(plain["bounds"]), "curves": curves}
        return cls(values=model.unknowns.completed(values), stored=stored, **(plain | rebuilt))
