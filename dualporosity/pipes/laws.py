"""What the laws of pipes and of wells have in common, and the two as one `SourceLaw`."""

import math
from collections.abc import Sequence

import numpy as np

from dualporosity.solvers.newton import Estimate, Line, Strategy, newton
from dualporosity.solvers.system import SourceLaw

#: The first guess is a law's flow while the rock's pressure stands still, to this error.
_FIRST_GUESS = Strategy(tolerance=1e-2, most_steps=30)


class JoinedLaws:
    """Independent laws as one `SourceLaw`. Their elements follow each other, as their states do."""

    def __init__(self, laws: Sequence[SourceLaw]) -> None:
        self._laws = laws
        self.size = sum(law.size for law in laws)
        self._state_cuts = np.cumsum([law.size for law in laws])[:-1]
        self._element_cuts = np.cumsum([len(law.resistance) for law in laws])[:-1]

    @property
    def resistance(self) -> np.ndarray:
        """The resistances of all elements."""
        return np.concatenate([law.resistance for law in self._laws])

    @property
    def grounding(self) -> np.ndarray:
        """The grounding of all elements."""
        return np.concatenate([law.grounding for law in self._laws])

    @property
    def is_linear(self) -> bool:
        """Whether all laws are linear."""
        return all(law.is_linear for law in self._laws)

    def split(self, state: np.ndarray) -> list[tuple[SourceLaw, np.ndarray]]:
        """Return each law with its part of a state."""
        return list(zip(self._laws, np.split(state, self._state_cuts), strict=True))

    def start(self, added: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        """Start each law."""
        parts = (np.split(each, self._element_cuts) for each in (added, pressures))
        return np.concatenate(
            [law.start(*own) for law, *own in zip(self._laws, *parts, strict=True)]
        )

    def linearise(self, state: np.ndarray) -> None:
        """Linearise each law."""
        for law, own in self.split(state):
            law.linearise(own)

    def solved(self, pressures: np.ndarray, given: bool = True) -> np.ndarray:
        """Solve each linearised law."""
        parts = zip(self._laws, np.split(pressures, self._element_cuts), strict=True)
        return np.concatenate([law.solved(own, given) for law, own in parts])

    def inflows(self, state: np.ndarray) -> np.ndarray:
        """Return the inflows of all elements."""
        return np.concatenate([law.inflows(own) for law, own in self.split(state)])

    def error(self, state: np.ndarray) -> float:
        """Return the largest error of any law."""
        return max(law.error(own) for law, own in self.split(state))

    def line(self, old: np.ndarray, new: np.ndarray) -> Line:
        """Add up the laws' dissipation along a step."""
        ends = zip(self.split(old), np.split(new, self._state_cuts), strict=True)
        lines = [law.line(start, end) for (law, start), end in ends]
        return Line(
            sum(line.curvature for line in lines),
            lambda length: sum(line.beyond_tangent(length) for line in lines),
            min(line.longest for line in lines),
        )


def in_still_rock(law: SourceLaw, pressures: np.ndarray) -> np.ndarray:
    """Return a rough state of a nonlinear law, while the rock's `pressures` stand still."""
    return newton(_InStillRock(law, pressures), np.zeros(law.size), _FIRST_GUESS).point


def relative_error(errors: np.ndarray, sizes: np.ndarray) -> float:
    """Return the largest of some errors over the largest of some sizes."""
    return abs(errors).max(initial=0.0) / (abs(sizes).max(initial=0.0) + 1e-300)


class _InStillRock:
    """A law's `Equations` while the rock's pressures stand still."""

    accuracy = 0.0

    def __init__(self, law: SourceLaw, pressures: np.ndarray) -> None:
        self._law = law
        self._pressures = pressures
        self._steps = 0

    def linearise(self, point: np.ndarray, picard: bool) -> np.ndarray:
        self._law.linearise(point)
        return point

    def solve(self, point: np.ndarray) -> np.ndarray:
        self._steps += 1
        return self._law.solved(self._pressures)

    def estimates(self, old: np.ndarray, new: np.ndarray) -> list[Estimate]:
        return [Estimate(residual=self._law.error(new), change=math.inf)]

    def line(self, old: np.ndarray, new: np.ndarray) -> Line | None:
        # Rest does not meet the conditions, so the first step must be whole.
        return self._law.line(old, new) if self._steps > 1 else None

    def between(self, old: np.ndarray, new: np.ndarray, length: float) -> np.ndarray:
        return old + length * (new - old)
