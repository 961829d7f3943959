"""Fit from Python, where `Free` marks the values to move within the problem itself.

The marks are found by walking through the problem's settings. Each trial gets a copy of the problem
with numbers in their places. `case/fitting.py` does the same for the marks of a case file.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from inspect import signature
from typing import Any, Literal

from dualporosity.attributes.attribute import Attribute
from dualporosity.errors import InputError, about
from dualporosity.fitting.model import Model
from dualporosity.fitting.observations import Observation
from dualporosity.fitting.parameters import Parameter, Place, key_at
from dualporosity.fitting.result import Fit, fitted
from dualporosity.fitting.tests import Tests
from dualporosity.physics.catalogue import KEYS, Settings
from dualporosity.physics.tracer import Release, Tracer
from dualporosity.plots.scales import Scale
from dualporosity.problem import Pipe, Problem, Schedule
from dualporosity.solution import Solution
from dualporosity.transient.initial import Initial
from dualporosity.transient.simulation import TOLERANCE

Start = Initial | Solution | Literal["steady"] | None


class Free(float):
    """A number that `fit` may move. Everywhere else it is an ordinary float, equal to its start.

    Parameters
    ----------
    start
        The value that the search starts from, in the unit of the setting that it is given to.
    min, max
        Any bounds, in the same unit. A setting that must be positive stays so without them.

    Examples
    --------
    >>> rock = dp.Darcy(permeability=dp.Free(1e-12, max=1e-9), storage=dp.Free(1e-9))
    """

    min: float | None
    max: float | None

    def __new__(cls, start: float, min: float | None = None, max: float | None = None) -> "Free":
        """Mark a start value."""
        self = super().__new__(cls, start)
        self.min, self.max = min, max
        return self


#: Gives the number that takes the place of a mark.
Replacement = Callable[[Place, Free], float]


def fit(
    problem: Problem,
    observations: Mapping[str, Observation],
    *,
    probes: Mapping[str, Sequence[float]] | None = None,
    initial: Start = None,
    start: float = 0.0,
    step: float | None = None,
    tolerance: float = TOLERANCE,
    flow: str = "transient",
    on_progress: Callable[[Fit], object] | None = None,
    preset: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "",
    loss: str = "squares",
) -> Fit:
    """Move each `Free` value of a problem, and of its initial state, to match some observations.

    The search finds a local minimum of the loss. The problem itself is left as it is. The call is
    collective.

    Parameters
    ----------
    problem
        The problem. It, `initial` or a drift must have one or more `Free` numbers.
    observations
        An `Observation` for each name.
    probes
        The coordinates, in m, of each point that an observation names, as in
        "probes.<name>.pressure".
    initial
        For flow in time: an `Initial`, a `Solution`, or "steady" for the steady flow under each
        trial's values. Without it, the flow is steady.
    start, step, tolerance, flow
        As for `Simulation`. The first two are in s. With `flow="steady"`, only the tracers move in
        time, and `initial` is not needed.
    on_progress
        A function that is given the best `Fit` so far, on all ranks, whenever that improves.
    preset, solver_parameters, options_prefix
        As for `Solver`.
    loss
        "squares" for the sum of the weighted residuals' squares, or one of the robust losses
        "huber" and "cauchy", which wild readings hardly move.

    Returns
    -------
    Fit
        The best values, with their errors and the residuals.

    Raises
    ------
    InputError
        If nothing is marked, if a mark or an observation does not suit the problem, or if there
        are fewer readings than values to fit.
    SolverError
        If the problem cannot be solved with the start values, or the search does not converge.

    Examples
    --------
    >>> problem = dp.Problem(
    ...     dp.box_mesh([100, 10], [4, 1]),
    ...     viscosity=1e-3,
    ...     regions={"rock": dp.Darcy(permeability=dp.Free(1e-11))},
    ...     boundaries={
    ...         "xmin": dp.Boundary(fracture_pressure=1e5),
    ...         "xmax": dp.Boundary(fracture_pressure=0),
    ...     },
    ... )
    >>> flow = dp.Observation("outflow.xmax.fracture", 1e-5, sigma=1e-7)
    >>> found = dp.fit(problem, {"flow": flow})
    >>> print(f"{found.parameters['regions.rock.permeability'].value:.1e}")
    1.0e-12
    """
    test = _test(
        problem,
        observations,
        probes=probes,
        initial=initial,
        start=start,
        step=step,
        tolerance=tolerance,
        flow=flow,
        preset=preset,
        solver_parameters=solver_parameters,
        options_prefix=options_prefix,
    )
    return _fitted({"": test}, loss, on_progress)


def fit_together(
    tests: Mapping[str, Mapping[str, Any]],
    *,
    loss: str = "squares",
    on_progress: Callable[[Fit], object] | None = None,
) -> Fit:
    """Fit several tests of one site at once. They share each `Free` value that has the same key.

    The call is collective.

    Parameters
    ----------
    tests
        For each test's name, the arguments that `fit` would take for it alone, as a dictionary:
        "problem", "observations", "initial" and so on.
    loss, on_progress
        As for `fit`.

    Returns
    -------
    Fit
        The best values. Each observation has its test's name and a dot before its own.

    Raises
    ------
    InputError
        As for `fit`, and if two tests mark a shared value with different starts or bounds.
    SolverError
        As for `fit`.

    Examples
    --------
    >>> first = {"problem": pumping, "observations": {"gauge": drawdown}, "initial": at_rest}
    >>> second = {"problem": slug, "observations": {"level": recovery}, "initial": at_rest}
    >>> print(dp.fit_together({"pumping": first, "slug": second}))
    """
    if not isinstance(tests, Mapping) or not tests:
        raise InputError("tests must map one or more names to the arguments of fit")
    prepared = {}
    for name, arguments in tests.items():
        with about(name):
            try:
                signature(_test).bind(**arguments)
            except TypeError as error:
                raise InputError(
                    f"it must be a dictionary of the arguments of fit: {error}"
                ) from None
            prepared[str(name)] = _test(**arguments)
    return _fitted(prepared, loss, on_progress)


def _fitted(
    tests: dict[str, tuple[Model, list[Parameter]]],
    loss: str,
    on_progress: Callable[[Fit], object] | None,
) -> Fit:
    if not any(parameters for _, parameters in tests.values()):
        raise InputError("there is nothing to fit. Mark a value, as in Free(1e-12)")
    return fitted(Tests(tests), loss, on_progress)


def _test(
    problem: Problem,
    observations: Mapping[str, Observation],
    *,
    probes: Mapping[str, Sequence[float]] | None = None,
    initial: Start = None,
    start: float = 0.0,
    step: float | None = None,
    tolerance: float = TOLERANCE,
    flow: str = "transient",
    preset: str = "auto",
    solver_parameters: Mapping[str, Any] | None = None,
    options_prefix: str = "",
) -> tuple[Model, list[Parameter]]:
    """Check the arguments of one test, and return its model and its parameters."""
    if not observations or not all(isinstance(each, Observation) for each in observations.values()):
        raise InputError("a fit needs an Observation for each of one or more names")
    is_in_time = initial is not None or flow != "transient"
    if not is_in_time and any(each.times is not None for each in observations.values()):
        raise InputError(
            "observations in time need initial = Initial(...), a Solution or 'steady'. For "
            "tracers in steady flow, give flow = 'steady'"
        )
    drifts = []
    for name, observation in observations.items():
        if isinstance(mark := observation.drift, Free):
            with about(f"observations.{name}.drift"):
                place, key = ("observations", name, "drift"), observation._drift_key
                drifts.append(Parameter.of(place, key, float(mark), mark.min, mark.max))
    first = _Marked(problem, initial, (problem, initial), len(drifts))
    timing = {"start": start, "step": step, "tolerance": tolerance, "flow": flow}
    solver = {
        "preset": preset,
        "solver_parameters": solver_parameters,
        "options_prefix": options_prefix,
    }
    model = Model(first, observations, probes or {}, timing if is_in_time else None, solver)
    return model, first.parameters() + drifts


class _Marked:
    """A `Variant` of a problem with `Free` marks.

    Args:
        problem, initial: The problem and the initial state with this variant's values.
        marked: The user's own problem and initial state, which hold the marks.
        drifts: The number of further values, after those of the marks, which are gauges' drifts.
    """

    def __init__(
        self, problem: Problem, initial: Start, marked: tuple[Problem, Start], drifts: int
    ) -> None:
        self.problem = problem
        self.initial = initial
        self._marked = marked
        self._drifts = drifts

    def parameters(self) -> list[Parameter]:
        """Check each mark, and return them in the order in which `varied` takes their values."""
        found: list[Parameter] = []
        tables = {str(name): region._table for name, region in self.problem.regions.items()}

        def collect(place: Place, mark: Free) -> float:
            with about(".".join(place)):
                key = key_at(place, tables.get(place[1], ""))
                found.append(Parameter.of(place, key, float(mark), mark.min, mark.max))
            return mark

        self._settings(collect)
        return found

    def varied(self, values: Sequence[float]) -> "_Marked":
        """Return the variant that has one of the `values` in place of each mark."""
        numbers = iter(values)
        settings = self._settings(lambda *_: next(numbers))
        initial = settings.pop("initial")
        fluid = settings.pop("fluid")
        return _Marked(
            self.problem._varied(**fluid, **settings), initial, self._marked, self._drifts
        )

    def scales(self) -> list[Scale]:
        """Return a unit of size one for each value, as they are all in the problem's own units."""
        return [Scale("")] * (len(self.parameters()) + self._drifts)

    def _settings(self, replacement: Replacement) -> dict[str, Any]:
        """Return all settings that may hold marks, by their tables, with each mark replaced."""
        problem, initial = self._marked
        named = ("regions", "boundaries", "macrofractures", "pipes", "wells", "tracers")
        tables = {name: getattr(problem, name) for name in named}
        fluid = {name: getattr(problem, name) for name in KEYS["fluid"]}
        return _replaced({"fluid": fluid, **tables, "initial": initial}, (), replacement)


def _replaced(value: Any, place: Place, replacement: Replacement) -> Any:
    """Replace each mark within a value. A value that holds none comes back as the same object."""
    if isinstance(value, Free):
        return replacement(place, value)
    if isinstance(value, Schedule):
        values = value.values
        if set(map(type, values)) != {float}:  # a long record has no marks to look for
            values = _replaced(values, (*place, "schedule"), replacement)
        factor = _replaced(value.factor, (*place, "factor"), replacement)
        is_same = values is value.values and factor is value.factor
        return value if is_same else Schedule(value.times, values, factor)
    if isinstance(value, Settings | Pipe | Attribute | Tracer | Release):
        old = {field.name: getattr(value, field.name) for field in fields(value)}
        new = _replaced(old, place, replacement)
        return value if new is old else replace(value, **new)
    if not isinstance(value, Mapping | list | tuple):
        return value
    parts = dict(value) if isinstance(value, Mapping) else dict(enumerate(value, 1))
    new = {key: _replaced(part, (*place, str(key)), replacement) for key, part in parts.items()}
    if all(new[key] is part for key, part in parts.items()):
        return value
    return new if isinstance(value, Mapping) else list(new.values())
