"""A case whose marked values can be varied."""

from collections.abc import Sequence

from dualporosity.base import units
from dualporosity.case.marks import Mark
from dualporosity.case.study import Study
from dualporosity.case.values import has_unit
from dualporosity.errors import InputError, about
from dualporosity.fitting.model import Model
from dualporosity.fitting.parameters import Parameter, key_at
from dualporosity.physics.catalogue import MODELS
from dualporosity.physics.keys import Key
from dualporosity.plots.scales import Scale


class Varying:
    """A study as a `Variant`."""

    def __init__(self, study: Study) -> None:
        self.study, self.problem, self.initial = study, study.problem, study.initial()
        self._marks = study.case.marks

    def model(self) -> Model:
        """Make the model of the study's observations."""
        study = self.study
        solver = study.solver_settings | {"options_prefix": ""}
        return Model(self, study.observations, study.points, study.timing, solver)

    def _key(self, mark: Mark) -> Key:
        region = self.study.case.regions.get(mark.place[1])
        return key_at(mark.place, MODELS[region.model] if region else "")

    def scales(self) -> list[Scale]:
        """Return the unit that each start is written in."""
        return [self.study.convert.scale(self._key(mark), _unit(mark)) for mark in self._marks]

    def parameters(self) -> list[Parameter]:
        """Check the marks."""
        found = []
        for mark in self._marks:
            with about(".".join(mark.place)):
                key = self._key(mark)
                scale = self.study.convert.scale(key, _unit(mark))
                start, low, high = (
                    None if each is None else scale(self.study.convert.number(key, each))
                    for each in mark[1:]
                )
                assert start is not None
                rounded = (each and float(f"{each:.14g}") for each in (start, low, high))
                found.append(Parameter.of(mark.place, key, *rounded))  # type: ignore[arg-type]
        return found

    def varied(self, values: Sequence[float]) -> "Varying":
        """Convert the case again, with other values in the units of their starts."""
        given = [written(mark, value) for mark, value in zip(self._marks, values, strict=True)]
        return Varying(self.study.varied(self.study.case.with_values(given)))


def check_fit(study: Study) -> list[Parameter]:
    """Check the marks and the observations of a case, with no solve."""
    if not study.case.marks and not study.observations:
        return []
    varying = Varying(study)
    parameters = varying.parameters()
    if study.observations:
        varying.model().check()
    return parameters


def _unit(mark: Mark) -> str | None:
    if not isinstance(mark.start, str) or not has_unit(mark.start):
        return None
    if (quantity := units.split_quantity(mark.start)) is None:
        raise InputError(f"a fit starts from a single number, not '{mark.start:.40}'")
    return quantity[1].strip()


def written(mark: Mark, value: float) -> float | str:
    """Give a value the unit of its start."""
    return value if (unit := _unit(mark)) is None else f"{value!r} {unit}"
