"""What the command prints and draws of a case's pipes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from dualporosity.case.display import settings_lines
from dualporosity.case.study import Study
from dualporosity.output.file_names import PIPES_PICTURE
from dualporosity.solution import Solution


def description(study: Study, discrete: Any) -> Iterator[str]:
    """Yield the lines of `check` on the pipes, and issue the warnings about their placing.

    `discrete` is the study's discretisation, which has placed the pipes in the mesh.
    """
    placed = discrete.pipes
    if not placed:
        return
    graph = placed.graph
    yield "\nPipes"
    for number, name in enumerate(graph.names):
        own = graph.owner == number
        pieces = len(np.unique(placed.piece[graph.links[own]]))
        length = graph.lengths[own].sum()
        yield f"  {name}: {own.sum():,} link(s) in {pieces} piece(s), {length:.6g} m"
        for note in study.file_notes[f"pipes.{name}"]:
            yield f"      {note}"
        for point, settings in study.resolved["pipes"][name].get("at", {}).items():
            yield f"    at {point}"
            yield from settings_lines(settings, "boundary")
    for message in placed.warnings:
        discrete.warn(message)


def pictures(solution: Solution) -> dict[str, Callable[..., object]]:
    """Return the function that draws a solution's pipes, if it has any, by its file's name."""
    return {PIPES_PICTURE: solution.plot_pipes} if solution.pipes else {}
