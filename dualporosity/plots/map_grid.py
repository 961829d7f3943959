"""Sample the fields of a 2D model on a north-up grid of square pixels."""

import math
from typing import NamedTuple

import numpy as np

from dualporosity.base.limits import MAX_GRID_VALUES
from dualporosity.errors import InputError
from dualporosity.output.fields import Fields
from dualporosity.output.pipes import add_near_field
from dualporosity.plots.pixels import LocatedPixels

#: By default, the longer side of a map has at least this many pixels.
_DEFAULT_PIXELS = 400
#: The pixels that are sampled at once, on every rank.
_STRIP = 2**18


def round_below(number: float) -> float:
    """Return the largest of 1, 2 or 5 times a power of ten that does not exceed a number."""
    digits, exponent = f"{number:.9e}".split("e")
    leading = max(step for step in (1, 2, 5) if step <= float(digits))
    return float(f"{leading}e{exponent}")


class MapGrid(NamedTuple):
    """Pixels whose edges lie on multiples of their size, so that the grids of all runs match.

    Attributes:
        pixel_size: The side of a pixel, in the units of the map.
        x, y: The pixels' centres in those units, from the west and from the south.
        metres_per_unit: The length of one such unit.
    """

    pixel_size: float
    x: np.ndarray
    y: np.ndarray
    metres_per_unit: float

    @classmethod
    def covering(
        cls, bounds: np.ndarray, pixel_size: float | None, metres_per_unit: float
    ) -> "MapGrid":
        """Cover a mesh's `bounds`, of shape (2, 2). They and any `pixel_size` are in metres."""
        extents = np.ptp(bounds, axis=1)
        if pixel_size is None:
            widest = min(extents.max() / _DEFAULT_PIXELS, extents.min() / 4)
            size = round_below(max(widest, extents.max() / 1e5) / metres_per_unit)
        elif not 0 < pixel_size <= extents.min() / 2:
            raise InputError(
                f"pixel_size must be positive, and at most half the mesh's width of "
                f"{extents.min():.6g} m, not {pixel_size:g} m"
            )
        elif math.prod(extents.tolist()) / pixel_size > MAX_GRID_VALUES * pixel_size:
            raise InputError(
                f"a pixel_size of {pixel_size:g} m gives more than {MAX_GRID_VALUES:,} pixels"
            )
        else:
            size = float(f"{pixel_size / metres_per_unit:.14g}")
        centres = []
        for low, high in bounds / (size * metres_per_unit):
            first = math.floor(low + 1e-6)
            count = max(math.ceil(high - 1e-6) - first, 2)
            centres.append(size * (first + 0.5 + np.arange(count)))
        return cls(size, centres[0], centres[1], metres_per_unit)

    @property
    def north_west(self) -> tuple[float, float]:
        """The outer corner of the first pixel of the northernmost row."""
        return self.x[0] - self.pixel_size / 2, self.y[-1] + self.pixel_size / 2


def sampled(fields: Fields, names: list[str], grid: MapGrid) -> dict[str, np.ndarray]:
    """Return fields at the pixels' centres, by (row, column), with NaN off the mesh.

    They are in SI units, and those of probes. The first of `names` is the head or the pressure, and
    has the near field of any pipes and wells. The call is collective, and only the first rank gets
    the values.
    """
    geometry = fields.domain.cells
    x, y = grid.x * grid.metres_per_unit, grid.y * grid.metres_per_unit
    strips: dict[str, list[np.ndarray]] = {name: [] for name in names}
    count = min(math.ceil(len(x) * len(y) / _STRIP), len(y) // 2)
    for rows in np.array_split(y, count):
        located = LocatedPixels(geometry, (0, 1), x, rows, np.zeros(2))
        corrected = {"pressure": located.field(fields, "pressure")}
        add_near_field(corrected, fields, located)
        values = {name: located.field(fields, name) for name in names[1:]}
        values[names[0]] = corrected["pressure"] / (fields.weight or 1)
        if geometry.comm.rank == 0:
            for name in names:
                strips[name].append(values[name].reshape(len(rows), len(x)))
    return {name: np.concatenate(parts) for name, parts in strips.items() if parts}
