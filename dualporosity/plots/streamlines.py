"""Trace evenly spaced streamlines on a grid of pixels.

The grid is cut into boxes, and a line ends where it would enter a box that another has crossed.
Matplotlib's `streamplot` spaces its lines in the same way, but takes seconds for a field with gaps.
Points and directions are complex numbers here: column + row * 1j.
"""

import itertools

import numpy as np

#: The number of boxes along each side.
BOXES = 24
_STEPS_PER_BOX = 8
#: A line is dropped if it is shorter than this share of the picture's side.
_SHORTEST = 0.1
Box = tuple[int, int]


def streamlines(velocity: np.ndarray) -> list[np.ndarray]:
    """Return streamlines, each as an array of complex points in downstream order.

    `velocity` is a square complex array, indexed by (row, column), in which NaN marks a gap.
    """
    tracer = _Tracer(velocity)
    lines = []
    boxes = itertools.product(range(BOXES), range(BOXES))
    # The boxes at the edges come first, because lines that start there come out longest.
    for box in sorted(boxes, key=lambda box: min(*box, BOXES - 1 - max(box))):
        if box not in tracer.taken and (line := tracer.through(box)):
            lines.append(np.array(line))
    return lines


class _Tracer:
    """Integrates lines through one field, and remembers the boxes that they have `taken`."""

    def __init__(self, velocity: np.ndarray) -> None:
        self._values = velocity.tolist()
        self._last_pixel = len(velocity) - 1
        self._box_side = self._last_pixel / (BOXES - 1)
        self.taken: set[Box] = set()

    def through(self, box: Box) -> list[complex]:
        """Return the line through a box's centre and take its boxes, or [] if it is too short."""
        seed = complex(*box) * self._box_side
        step = self._box_side / _STEPS_PER_BOX
        crossed = {box}
        upstream = self._follow(seed, box, -step, crossed)
        downstream = self._follow(seed, box, step, crossed)
        line = [*upstream[::-1], seed, *downstream]
        if step * (len(line) - 1) < _SHORTEST * self._last_pixel:
            return []
        self.taken |= crossed
        return line

    def _follow(self, point: complex, box: Box, step: float, crossed: set[Box]) -> list[complex]:
        """Integrate by the midpoint rule, up to an edge, a sink or a box that has a line.

        A negative step goes upstream. The boxes that the line enters are added to `crossed`.
        """
        points: list[complex] = []
        steps_in_box = 0
        direction = self._direction(point)
        while direction and steps_in_box < 3 * _STEPS_PER_BOX:
            middle = self._direction(point + step / 2 * direction)
            point += step * middle
            steps_in_box += 1
            direction = self._direction(point)
            if (direction * middle.conjugate()).real <= 0:  # the flow has ended or turned back
                break
            entered = round(point.real / self._box_side), round(point.imag / self._box_side)
            if entered != box:
                if entered in crossed or entered in self.taken:
                    break
                box = entered
                steps_in_box = 0
                crossed.add(box)
            points.append(point)
        return points

    def _direction(self, point: complex) -> complex:
        """Return the unit vector along the bilinear velocity, or zero where nothing flows."""
        x, y = point.real, point.imag
        last = self._last_pixel
        if not (-1e-6 < x < last + 1e-6 and -1e-6 < y < last + 1e-6):
            return 0
        column, row = min(int(x), last - 1), min(int(y), last - 1)
        lower, upper = self._values[row], self._values[row + 1]
        dx, dy = x - column, y - row
        velocity = (1 - dy) * ((1 - dx) * lower[column] + dx * lower[column + 1])
        velocity += dy * ((1 - dx) * upper[column] + dx * upper[column + 1])
        speed = abs(velocity)
        return velocity / speed if speed > 0 else 0
