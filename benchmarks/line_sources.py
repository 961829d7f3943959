"""Independent solutions for thin wells, by series and by boundary elements. The mobility is 1.

They share no code and no method with the package's near field.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Strip:
    """Rock between x = 0 and x = `length`, where the pressure is zero, with one wall inside.

    Attributes:
        length: The strip's extent in x.
        wall: The x of that wall.
        resistance: The resistance of a fault on the wall, as a length of rock.
        leakance: The leakance of a river on the wall.
        beyond: The mobility of the rock past the wall.
        leakage: The leakage coefficient of all the rock.
        end_leakance: The leakance of the end at x = 0. The default holds its pressure.
    """

    length: float = 100.0
    wall: float = 50.0
    resistance: float = 0.0
    leakance: float = 0.0
    beyond: float = 1.0
    leakage: float = 0.0
    end_leakance: float = 1e30

    def green(self, waves: np.ndarray, x: float, source: float) -> np.ndarray:
        """Return the Green's function at x, for each wavenumber along the wall in `waves`.

        `source` is the x of a unit source, which must lie before the wall.
        """
        k = np.sqrt(waves**2 + self.leakage + 1e-12)
        far_k = np.sqrt(waves**2 + self.leakage / self.beyond + 1e-12)
        behind = self.beyond * far_k / np.tanh(far_k * (self.length - self.wall))
        passing = 1 / (1 + behind * self.resistance)
        left, right = (
            (k - y) / (k + y) for y in (self.end_leakance, behind * passing + self.leakance)
        )
        low, high = sorted((min(x, self.wall), source))
        pressure = np.exp(-k * (high - low)) / (2 * k) * (1 + left * np.exp(-2 * k * low))
        pressure *= 1 + right * np.exp(-2 * k * (self.wall - high))
        pressure /= 1 - left * right * np.exp(-2 * k * self.wall)
        if x <= self.wall:
            return pressure
        decay = np.exp(-far_k * (x - self.wall)) * np.expm1(-2 * far_k * (self.length - x))
        return pressure * passing * decay / np.expm1(-2 * far_k * (self.length - self.wall))

    def in_square(self, point: ArrayLike, well: ArrayLike, radius: float) -> float:
        """Return the drawdown at a point of a square with four held sides, for a unit rate."""
        (x, y), (well_x, well_y) = np.asarray(point, float), np.asarray(well, float)
        waves = np.arange(1, 40_001) * np.pi / self.length
        shapes = 2 / self.length * np.sin(waves * y) * np.sin(waves * well_y)
        if np.hypot(x - well_x, y - well_y) >= radius:
            return float(shapes @ self.green(waves, x, well_x))
        sides = [self.green(waves, well_x + side, well_x) for side in (-radius, radius)]
        return float(shapes @ np.mean(sides, axis=0))

    def rates(self, wells: list[tuple[float, float]], radius: float) -> np.ndarray:
        """Return the rates per length of wells in a square with held sides, at a unit drawdown."""
        matrix = [[self.in_square(one, other, radius) for other in wells] for one in wells]
        return np.linalg.solve(matrix, np.ones(len(wells)))

    def in_layer(self, x: float, well: float, thickness: float) -> float:
        """Return the drawdown midway in a closed layer, of a drain that lies there along y."""
        waves = np.arange(20_000) * 2 * np.pi / thickness
        return float(np.where(waves > 0, 2, 1) @ self.green(waves, x, well)) / thickness


def in_box(segments: ArrayLike, radius: float, size: ArrayLike, leakage: float = 0.0) -> float:
    """Return the total rate of straight screens at a unit drawdown, by the thin-wire method.

    The box's top and bottom are closed, and its sides are held. Each segment is a pair of points.
    """
    centres, halves = [], []
    for start, end in np.asarray(segments, float):
        count = int(np.clip(np.linalg.norm(end - start) / (3 * radius), 1, 40))
        centres += [start + (i + 0.5) / count * (end - start) for i in range(count)]
        halves += [(end - start) / (2 * count)] * count
    points = np.array(centres)
    half = np.linalg.norm(halves, axis=1)
    sides = np.asarray(size, float)
    matrix = np.zeros((len(points), len(points)))

    # The nearest images are integrated exactly, without leakage.
    for flip, shift in ((1, 0), (-1, 0), (-1, 2 * sides[2])):
        offsets = points[:, None] - (points * [1, 1, flip] + [0, 0, shift])
        along = (offsets * np.array(halves) * [1, 1, flip]).sum(axis=2) / half
        across = np.sqrt(np.maximum((offsets**2).sum(axis=2) - along**2, radius**2))
        matrix += np.arcsinh((along + half) / across) - np.arcsinh((along - half) / across)
    matrix /= 8 * np.pi * half

    # The rest is smooth. It is the integral over time of the box's heat kernel, less the images'.
    step = 0.4
    for time in np.exp(np.arange(np.log(1e-4), np.log(1e10), step)):
        factors = []
        for axis, sign in enumerate((-1, -1, 1)):
            x, length = points[:, axis], sides[axis]
            near = _heat(x[:, None] - x, time)
            if axis == 2:
                near += _heat(x[:, None] + x, time) + _heat(x[:, None] + x - 2 * length, time)
            factors.append((near, _interval_heat(x, length, sign, time)))
        nearest, whole = np.prod(factors, axis=0)
        matrix += step * time * (np.exp(-leakage * time) * whole - nearest)
    return float(np.linalg.solve(matrix, np.ones(len(points))).sum())


def _heat(distances: np.ndarray, time: float) -> np.ndarray:
    return np.exp(-(distances**2) / (4 * time)) / np.sqrt(4 * np.pi * time)


def _interval_heat(x: np.ndarray, length: float, sign: int, time: float) -> np.ndarray:
    """Return the heat kernel between points of an interval whose ends are closed (1) or held."""
    if time < length**2 / 100:
        mirrored = _heat(x[:, None] + x, time) + _heat(x[:, None] + x - 2 * length, time)
        return _heat(x[:, None] - x, time) + sign * mirrored
    waves = np.arange(20) * np.pi / length
    modes = (np.cos if sign > 0 else np.sin)(np.outer(x, waves))
    return modes * np.where(waves > 0, 2, 1) / length * np.exp(-(waves**2) * time) @ modes.T
