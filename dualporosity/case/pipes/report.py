"""What the command prints and draws of a case's pipes."""

from collections.abc import Callable, Iterator

import numpy as np

from dualporosity.case.display import settings_lines
from dualporosity.case.study import Study
from dualporosity.output.file_names import PIPES_PICTURE
from dualporosity.pipes.coupling import PipeCoupling
from dualporosity.solution import Solution
from dualporosity.solving.flow_solver import FlowSolver


def description(study: Study, solver: FlowSolver) -> Iterator[str]:
    """Yield the lines of `check` on the pipes.

    `solver` is the study's solver, which has placed the pipes in the mesh.
    """
    coupling = solver.discrete.coupling
    if not isinstance(coupling, PipeCoupling) or coupling.pipes is None:
        return
    placed = coupling.pipes
    graph = placed.graph
    yield "\nPipes"
    for number, name in enumerate(graph.names):
        own = graph.owner == number
        pieces = len(np.unique(placed.piece[graph.links[own]]))
        length = graph.flow_lengths[own].sum()
        yield f"  {name}: {own.sum():,} link(s) in {pieces} piece(s), {length:.6g} m"
        for note in study.file_notes[f"pipes.{name}"]:
            yield f"      {note}"
        for point, settings in study.resolved["pipes"][name].get("at", {}).items():
            yield f"    at {point}"
            yield from settings_lines(settings, "boundary")


def pictures(solution: Solution) -> dict[str, Callable[..., object]]:
    """Return the function that draws a solution's pipes, if it has any, by its file's name."""
    return {PIPES_PICTURE: solution.plot_pipes} if solution.pipes else {}
