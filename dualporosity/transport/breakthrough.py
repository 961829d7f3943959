"""Follow the breakthrough curve at an outlet through the steps, and sum it up."""

from dataclasses import dataclass, field, replace

import numpy as np

#: The tracer has arrived once its concentration reaches this share of its peak.
ARRIVAL = 0.01
#: The rising limb is kept at concentrations that lie at least this factor apart.
_RISE = 1.05
#: The times at which a step is sampled, as shares of it, and their weights in Simpson's rule.
SAMPLES = np.linspace(0, 1, 33)
_SIMPSON = np.array([1, *[4, 2] * 15, 4, 1]) / 96


@dataclass(frozen=True)
class Curve:
    """What is known of one place's curve so far. Times are in s since the start of the run.

    Attributes:
        recovered: The mass that has left there, in kg.
        moment: The integral of the time over that mass, in kg s.
        peak, peak_time: The greatest concentration, and when it came.
        rise: Pairs of a time and of the greatest concentration until then, back to the arrival.
    """

    recovered: float = 0.0
    moment: float = 0.0
    peak: float = 0.0
    peak_time: float = 0.0
    rise: list[list[float]] = field(default_factory=list)

    def continued(
        self, times: np.ndarray, concentrations: np.ndarray, recovered: np.ndarray
    ) -> "Curve":
        """Return the curve after a step, given its `SAMPLES` and the mass recovered within it."""
        by_parts = times[-1] * recovered[-1] - (times[-1] - times[0]) * (_SIMPSON @ recovered)
        curve = replace(
            self,
            recovered=self.recovered + float(recovered[-1]),
            moment=self.moment + float(by_parts),
        )
        highest = int(concentrations.argmax())
        peak = float(concentrations[highest])
        if not peak > self.peak * (1 + 1e-9):
            return curve
        rise = list(self.rise)
        envelope = np.maximum(np.maximum.accumulate(concentrations), self.peak)
        for time, value in zip(times.tolist(), envelope.tolist(), strict=True):
            if not rise or value > _RISE * rise[-1][1] or value < ARRIVAL * peak:
                rise.append([time, value])
        below = sum(value < ARRIVAL * peak for _, value in rise)
        rise = rise[max(below - 1, 0) :]
        return replace(curve, peak=peak, peak_time=float(times[highest]), rise=rise)

    def first_arrival(self) -> float:
        """Return the time at which the concentration first reached a share of its peak so far."""
        times, values = zip(*self.rise, strict=True)
        return float(np.interp(ARRIVAL * self.peak, values, times))
