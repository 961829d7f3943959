"""Present a case to the fitting code, whose trials convert it again with other values.

A fit moves each marked value in the unit that its start is written in.
"""

from collections.abc import Sequence

from dualporosity.base import units
from dualporosity.case.marks import Mark
from dualporosity.case.study import Study
from dualporosity.case.values import has_unit
from dualporosity.domain import FACET_TABLES
from dualporosity.errors import InputError, about
from dualporosity.fitting.model import Model
from dualporosity.fitting.parameters import Parameter, key_at
from dualporosity.physics.catalogue import MODELS
from dualporosity.physics.keys import Key
from dualporosity.plots.scales import Scale


class CaseVariant:
    """A study with one set of its marked values, as the `Variant` that a fit runs."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.problem = study.problem
        self.initial = study.initial()
        self._marks = study.case.marks

    def model(self) -> Model:
        """Make the model that predicts the study's observations."""
        study = self.study
        solver = study.solver_settings | {"options_prefix": ""}
        return Model(self, study.observations, study.points, study.timing, solver)

    def scales(self) -> list[Scale]:
        """Return the unit that each mark's start is written in."""
        return [_scale(self.study, mark) for mark in self._marks]

    def varied(self, values: Sequence[float]) -> "CaseVariant":
        """Convert the case again, with other values in the units of their starts."""
        pairs = zip(self._marks, values, strict=True)
        given = [with_unit_of_start(mark, value) for mark, value in pairs]
        return CaseVariant(self.study.varied(self.study.case.with_values(given)))


def parameters(study: Study) -> list[Parameter]:
    """Check a study's marks, and return each with its bounds in the unit of its start."""
    found = []
    for mark in study.case.marks:
        with about(".".join(mark.place)):
            found.append(_parameter(study, mark))
    return found


def with_unit_of_start(mark: Mark, value: float) -> float | str:
    """Return a value as a case file would give it: with the unit of the mark's start, if any."""
    unit = _unit(mark)
    return value if unit is None else f"{value!r} {unit}"


def _parameter(study: Study, mark: Mark) -> Parameter:
    key = _key(study, mark)
    scale = _scale(study, mark)
    _check_states_unit(study, mark)

    def converted(given: float | str) -> float:
        # Rounding keeps a start that equals a bound in another unit from falling outside it.
        return float(f"{scale(study.convert.number(key, given)):.14g}")

    start = converted(mark.start)
    low = None if mark.low is None else converted(mark.low)
    high = None if mark.high is None else converted(mark.high)
    return Parameter.of(mark.place, key, start, low, high)


def _check_states_unit(study: Study, mark: Mark) -> None:
    """Refuse a bare start that is in an attribute's unit, since fit.json would take it for SI."""
    if mark.place[0] not in FACET_TABLES or mark.place[3:] not in (("default",), ("offset",)):
        return
    table, group, name = mark.place[:3]
    value = study.resolved[table][group][name]
    if "attribute" in value and value.get("unit") and _unit(mark) is None:
        raise InputError(f'give its start a unit, as in fit = "{mark.start} {value["unit"]}"')


def _key(study: Study, mark: Mark) -> Key:
    if mark.place[0] == "observations":
        return study.observations[mark.place[1]]._drift_key
    region = study.case.regions.get(mark.place[1])
    return key_at(mark.place, MODELS[region.model] if region else "")


def _scale(study: Study, mark: Mark) -> Scale:
    return study.convert.scale(_key(study, mark), _unit(mark))


def _unit(mark: Mark) -> str | None:
    """Return the unit that a mark's start is written with, or None for a bare number."""
    if not isinstance(mark.start, str) or not has_unit(mark.start):
        return None
    quantity = units.split_quantity(mark.start)
    if quantity is None:
        raise InputError(f"a fit starts from a single number, not '{mark.start:.40}'")
    return quantity[1].strip()
