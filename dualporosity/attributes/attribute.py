"""`Attribute`, the public class for a value that comes from the features of a layer."""

import math
from dataclasses import KW_ONLY, dataclass
from numbers import Real

from dualporosity.errors import InputError


@dataclass(frozen=True)
class Attribute:
    """A value of a macrofracture or a boundary that each facet takes from its own feature.

    The group must be a line of a `Map`, or a surface of a `Box`. Its features are the records of
    its file, and the further columns of a plain table are their attributes. The value is `scale` ×
    the attribute + `offset`. Each of the three numbers may be `Free`.

    Parameters
    ----------
    name
        The attribute's name, as the file spells it. Of a column, that is without any unit.
    scale
        The factor that converts the attribute to the unit of the setting. The default is 1, but a
        column whose header states a unit needs it.
    offset
        What is then added, in the unit of the setting.
    default
        The setting's value on the features whose attribute is empty. It is not scaled. Without it,
        such a feature is an error.

    Raises
    ------
    InputError
        If the name is not a text, or another argument is not a finite number. The features are
        checked by the solvers.

    Examples
    --------
    >>> joints = dp.Macrofracture(aperture=dp.Attribute("WIDTH_MM", scale=1e-3, default=2e-4))
    """

    name: str
    _: KW_ONLY
    scale: float | None = None
    offset: float = 0.0
    default: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise InputError(f"an attribute's name must be a text, not {self.name!r:.60}")
        for key in ("scale", "offset", "default"):
            number = getattr(self, key)
            if number is None and key != "offset":
                continue
            if not isinstance(number, Real) or not math.isfinite(number):
                raise InputError(f"an attribute's {key} must be a finite number: {number!r:.60}")

    def _times(self, factor: float) -> "Attribute":
        """Return the attribute whose values are these times a number."""
        return Attribute(
            self.name,
            scale=factor * (1.0 if self.scale is None else self.scale),
            offset=factor * self.offset,
            default=None if self.default is None else factor * self.default,
        )
