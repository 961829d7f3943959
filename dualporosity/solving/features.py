"""Connect the optional features of a problem to the core's interfaces.

They are imported only when a problem has them.
"""

from typing import Protocol

from dualporosity.assembly.coupling import Coupling
from dualporosity.discretisation.operator import Operator
from dualporosity.discretisation.sampling import Sampler
from dualporosity.problem import Problem
from dualporosity.results.doubts import Check, Doubt
from dualporosity.results.reynolds import Reynolds


class CheckedCoupling(Coupling, Check, Protocol):
    """A coupled model, which also judges its own results."""

    def warnings(self) -> list[Doubt]:
        """Return its doubts about the input, which need no result."""


def coupling_of(
    problem: Problem,
    operator: Operator,
    sampler: Sampler,
    transient: bool,
    earlier: Coupling | None,
) -> CheckedCoupling | None:
    """Return the problem's coupled model. It is the `earlier` one if that still holds."""
    if not problem.pipes and not problem.wells:
        return None
    if problem.axisymmetric:
        from dualporosity.pipes.on_axis import AxisCoupling

        return AxisCoupling.of(problem, operator, sampler, transient, earlier)
    from dualporosity.pipes.coupling import PipeCoupling

    return PipeCoupling.of(problem, operator, sampler, transient, earlier)


def checks_of(
    problem: Problem, operator: Operator, sampler: Sampler, transient: bool, reynolds: Reynolds
) -> list[Check]:
    """List the checks of a problem's results, other than that of its coupled model."""
    if problem.domain.layers is not None:
        from dualporosity.disc.layers_check import LayersCheck

        return [LayersCheck(operator)]
    if transient and problem.domain.cells.dim == 3 and (problem.pipes or problem.wells):
        from dualporosity.pipes.water_table_check import WaterTableCheck

        return [reynolds, WaterTableCheck(operator)]
    if problem.domain.disc is None:
        return [reynolds]
    from dualporosity.disc.check import DiscCheck

    # A disc's well only spreads its rate over the wall, so its Reynolds number does not matter.
    return [DiscCheck(problem, operator.layout, sampler, transient)]
