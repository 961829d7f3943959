"""Doubts about a result, the interface of the checks that raise them, and their log."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

if TYPE_CHECKING:
    from dualporosity.results.interpolant import Interpolant


class Doubt(NamedTuple):
    """One warning. Its subject identifies it, and so holds no figure that changes during a run."""

    subject: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.subject}: {self.detail}" if self.detail else self.subject

    @classmethod
    def parsed(cls, message: str) -> "Doubt":
        """Read a doubt from its text, as files store it."""
        subject, _, detail = message.partition(": ")
        return cls(subject, detail)


class Timing(NamedTuple):
    """What a check may ask of the run in time that has reached a report.

    Attributes:
        elapsed: The time in which the present flow took shape, in s. That is the time since the
            last jump in the data, or less if expressions vary faster.
        shortest_wait: Returns the least time from any jump of the run to a report.
        pressure_change: Returns the fractures' nodal change in pressure since that jump, and the
            largest change in any store. It returns None for rock at rest, and is collective.
    """

    elapsed: float
    shortest_wait: Callable[[], float]
    pressure_change: Callable[[], tuple[np.ndarray, float] | None]


class Check(Protocol):
    """Judges whether a model holds for a result."""

    def doubts(
        self, result: "Interpolant", summary: Mapping[str, Any], timing: Timing | None
    ) -> list[Doubt]:
        """Return its doubts. This is collective. Steady flow and initial states have no timing."""


class DoubtLog:
    """Issues one Python warning, on the first rank, for each subject."""

    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self._by_subject: dict[str, Doubt] = {}

    def add(self, doubts: Iterable[Doubt]) -> None:
        """Note some doubts, and warn of those whose subject is new."""
        for doubt in doubts:
            if doubt.subject not in self._by_subject:
                self._by_subject[doubt.subject] = doubt
                if self._comm.rank == 0:
                    warnings.warn(str(doubt), stacklevel=1)

    def messages(self) -> list[str]:
        """Return the text of all doubts so far."""
        return [str(doubt) for doubt in self._by_subject.values()]

    def clear(self) -> None:
        """Forget the doubts, so that a new solve warns of them again."""
        self._by_subject.clear()
