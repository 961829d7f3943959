"""The axis of time of a picture: elapsed time on a linear or a logarithmic scale, or dates."""

from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING

import numpy as np

from dualporosity.plots.figures import GRID_ALPHA
from dualporosity.plots.scales import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DAY = 86400.0
#: The axis reaches beyond the first and the last time by this share of its length.
_MARGIN = 0.02
#: The width that an axis is taken to have when its ticks are chosen, in inches.
_INCHES = 6.0


def needs_log_axis(times: np.ndarray) -> bool:
    """Tell whether a tenth of the times would crowd into the first thirtieth of a linear axis."""
    positive = times[times > 0]
    if not len(positive) or times.min() < 0:
        return False
    return bool(positive.max() > 30 * np.quantile(positive, 0.1))


class TimeAxis:
    """Converts times to a picture's coordinates, and ticks the axes that share them.

    Args:
        times: All the times that will be drawn, in seconds.
        unit: The unit of elapsed time.
        origin: The date and time of t = 0. A linear axis then has dates, if the calendar reaches.
        is_logarithmic: Whether the scale is logarithmic. Times up to zero are then not drawn.
    """

    def __init__(
        self, times: np.ndarray, unit: Scale, origin: datetime | None, is_logarithmic: bool
    ) -> None:
        self._unit = unit
        self._is_logarithmic = is_logarithmic
        #: If the axis has dates, the first and the last day as text.
        self._days: list[str] = []
        if origin is not None and not is_logarithmic:
            from matplotlib.dates import date2num

            ends = np.array([times.min(), times.max()])
            years = origin.year + ends / (365.25 * _DAY)
            if years[0] > 200 and years[1] < 9800:
                # The dates are those of the origin's own clock, so they are ticked as if in UTC.
                origin = origin.replace(tzinfo=UTC)
                self._days = [f"{origin + timedelta(seconds=end):%Y-%m-%d}" for end in ends]
                self._unit = Scale("date", _DAY, -_DAY * date2num(origin))
        places = self(times)
        low, high = np.nanmin(places), np.nanmax(places)
        if is_logarithmic:
            factor = (high / low) ** _MARGIN
            self._limits = low / factor, high * factor
        else:
            margin = _MARGIN * (high - low) or 1.0
            self._limits = low - margin, high + margin

    def __call__(self, times: np.ndarray) -> np.ndarray:
        """Return the coordinates of times in seconds."""
        if self._is_logarithmic:
            times = np.where(times > 0, times, np.nan)
        return self._unit(times)

    def apply(self, axes: "Axes", labelled: bool) -> None:
        """Set the limits and the ticks of some axes and, if `labelled`, their numbers and label."""
        from dualporosity.plots import ticks

        label = self._unit.label("time")
        if self._is_logarithmic:
            axes.set(xscale="log", xlim=self._limits)
            ticks.logarithmic(axes.xaxis, "bottom")
            axes.xaxis.grid(alpha=GRID_ALPHA)
            axes.tick_params(which="both", labelbottom=labelled)
        else:
            axes.set_xlim(self._limits)
            if self._days:
                places, texts, label = self._date_ticks()
            else:
                places, texts = ticks.round_numbers(*self._limits, _INCHES, "bottom")
            ticks.fixed(axes.xaxis, "bottom", places, texts if labelled else [], GRID_ALPHA)
        if labelled:
            axes.set_xlabel(label)

    def _date_ticks(self) -> tuple[np.ndarray, list[str], str]:
        """Return the places and the texts of the ticks, and a label with what those leave out."""
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, num2date

        low, high = self._limits
        locator = AutoDateLocator(UTC, minticks=3, maxticks=9)
        places = np.array(locator.tick_values(num2date(low, UTC), num2date(high, UTC)))
        places = places[(low <= places) & (places <= high)]
        formatter = ConciseDateFormatter(
            locator, UTC, zero_formats=["", "%Y", "%b", "%b %d", "%H:%M", "%H:%M"]
        )
        texts = formatter.format_ticks(list(places))
        return places, texts, " to ".join(dict.fromkeys(self._days))
