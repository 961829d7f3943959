"""Write many short numbers as one artist, from the outlines of their characters.

Matplotlib lays out and rasterises each `Text` anew, which takes over a millisecond. For the hundred
numbers at a picture's ticks and contours, that would be a third of its time. Users' names are not
written here, because they may need other fonts or the shaping of a script.

Importing this module loads Matplotlib, so import it inside the function that draws.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Transform

#: The height of a digit, as a share of the font's size.
_DIGIT_HEIGHT = 0.73


class Numerals(PathCollection):
    """Some texts, each at a point.

    Args:
        texts: The texts, which are kept as an attribute.
        points: Their places in the coordinates of `frame`, of shape (texts, 2).
        size: The font's size in points.
        anchor: The shares of a text's width and of its height that lie left of and below its place.
        angles: The angle of each text in radians, by default zero.
    """

    def __init__(
        self,
        texts: Sequence[str],
        points: np.ndarray,
        frame: Transform,
        size: float,
        anchor: tuple[float, float] = (0.5, 0.5),
        angles: Sequence[float] | None = None,
    ) -> None:
        self.texts = list(texts)
        paths = []
        for number, text in enumerate(texts):
            shift = Affine2D().translate(-anchor[0] * width(text), -anchor[1] * _DIGIT_HEIGHT)
            paths.append(_outline(text).transformed(shift.rotate(angles[number] if angles else 0)))
        super().__init__(paths, sizes=[size**2], offsets=points, offset_transform=frame, zorder=6)

    def add_to(self, axes: Axes, colour: str) -> None:
        """Draw the texts on some axes, or beside them."""
        # A hairline around each character gives it the weight that hinting gives other text.
        self.set(transform=Affine2D(), color=colour, linewidth=0.15, clip_on=False, snap=False)
        axes.add_collection(self, autolim=False)


def width(text: str) -> float:
    """Return the width of a text, in units of its font's size."""
    return sum(_character(character)[1] for character in text)


def _outline(text: str) -> Path:
    """Return a text's outline in units of its font's size, with its baseline from the origin."""
    parts = []
    start = 0.0
    for outline, advance in map(_character, text):
        parts.append(Path(outline.vertices + np.array([start, 0]), outline.codes))
        start += advance
    return Path.make_compound_path(*parts)


@cache
def _character(character: str) -> tuple[Path, float]:
    """Return a character's outline, and the distance to the next one, for a font of size 1."""
    font = FontProperties()
    digit, _ = text_to_path.get_text_path(font, "0")
    vertices, codes = text_to_path.get_text_path(font, f"{character}0")
    own = len(vertices) - len(digit)
    advance = vertices[own][0] - digit[0][0]
    scaled = np.array(vertices[:own]).reshape(-1, 2) / text_to_path.FONT_SCALE
    return Path(scaled, codes[:own] if own else None), advance / text_to_path.FONT_SCALE
