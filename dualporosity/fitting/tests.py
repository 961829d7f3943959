"""The tests that one fit matches, as a single model: one or more problems that share their values.

Two tests share a value if they mark it under the same dotted key. A gauge's drift is no part of any
problem. It is added to the predictions here, and belongs to its own test alone.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dualporosity.errors import InputError
from dualporosity.fitting.model import Change, Model, Run, Variant
from dualporosity.fitting.observations import Observation
from dualporosity.fitting.parameters import Parameter
from dualporosity.plots.scales import Scale


class Variants(NamedTuple):
    """The variant of each test, for one set of all values.

    Attributes:
        numbers: For each test, the place among all values of each of its own.
    """

    each: list[Variant]
    numbers: list[list[int]]
    values: list[float]

    def own_values(self, test: int) -> list[float]:
        """Return the values of one test."""
        return [self.values[number] for number in self.numbers[test]]

    def varied(self, values: Sequence[float]) -> "Variants":
        """Return the variants with other values."""
        pairs = zip(self.each, self.numbers, strict=True)
        each = [variant.varied([values[number] for number in own]) for variant, own in pairs]
        return Variants(each, self.numbers, list(values))


class Runs(NamedTuple):
    """A run of each test. There are none at a point where only a projection has been solved."""

    variants: Variants
    each: list[Run]


class Tests:
    """The models of all tests. Its solves are collective.

    Args:
        tests: The model and the parameters of each test, by its name. A single test may have an
            empty name. Any other is put before the names of its observations and its drifts.

    Attributes:
        parameters, scales: All values, each once, and their units.
        numbers: As in `Variants`.
        observations: Those of all tests, in order.
        rows: The place of each test's readings among all.
        drift_slopes: The derivatives of the drifts in all readings, by (reading, value).
    """

    def __init__(self, tests: Mapping[str, tuple[Model, Sequence[Parameter]]]) -> None:
        self.names = list(tests)
        self.models = [model for model, _ in tests.values()]
        self.comm = self.models[0].comm
        self.tolerance = max(model.tolerance for model in self.models)
        self.parameters: list[Parameter] = []
        self.scales: list[Scale] = []
        self.numbers: list[list[int]] = []
        self.observations: dict[str, Observation] = {}
        for name, (model, parameters) in tests.items():
            prefix = f"{name}." if name else ""
            self.observations |= {prefix + own: each for own, each in model.observations.items()}
            pairs = zip(parameters, model.first.scales(), strict=True)
            self.numbers.append([self._number(name, *pair) for pair in pairs])
        ends = np.cumsum([0, *(len(model.reading_columns) for model in self.models)])
        self.rows = [slice(first, end) for first, end in zip(ends, ends[1:], strict=False)]
        self._find_drifts()
        starts = [parameter.start for parameter in self.parameters]
        self.first = Variants([model.first for model in self.models], self.numbers, starts)

    def _number(self, test: str, parameter: Parameter, scale: Scale) -> int:
        """Add a test's parameter unless another test has it, and return its place."""
        if parameter.is_drift and test:
            parameter = replace(parameter, name=parameter.name.replace(".", f".{test}.", 1))
        names = [each.name for each in self.parameters]
        if parameter.name not in names:
            self.parameters.append(parameter)
            self.scales.append(scale)
            return len(names)
        number = names.index(parameter.name)
        first, own = self.parameters[number], self.scales[number]
        if (own.size, own.zero) != (scale.size, scale.zero) or first != parameter:
            raise InputError(
                f"{parameter.name} is shared between the tests, but {test} marks it differently. "
                "Give it the same start, bounds and unit in all of them. For a value of its own, "
                "give its region or its well another name"
            )
        return number

    def _find_drifts(self) -> None:
        """Find each reading's given drift, and its slope with respect to a drift that is fitted."""
        names = [each.name for each in self.parameters]
        counts = [len(each._values) for each in self.observations.values()]
        starts = [model.start for model in self.models for _ in model.observations]
        self._fixed_drifts = np.zeros(sum(counts))
        self.drift_slopes = np.zeros((sum(counts), len(names)))
        rows = np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1])
        for (name, observation), own, start in zip(
            self.observations.items(), rows, starts, strict=True
        ):
            elapsed = observation._times - start
            if (key := f"observations.{name}.drift") in names:
                self.drift_slopes[own, names.index(key)] = (
                    self.scales[names.index(key)].size * elapsed
                )
            else:
                self._fixed_drifts[own] = observation.drift * elapsed

    @property
    def solves(self) -> int:
        """The number of runs of the full models so far."""
        return sum(model.solves for model in self.models)

    def drifts(self, values: Sequence[float] | np.ndarray) -> np.ndarray:
        """Return what the gauges' drifts add to each reading."""
        return self._fixed_drifts + self.drift_slopes @ values

    def run(self, variants: Variants, is_last: bool = False) -> Runs:
        """Solve each test's variant, as `Model.run` does."""
        pairs = zip(self.models, variants.each, strict=True)
        return Runs(variants, [model.run(variant, is_last=is_last) for model, variant in pairs])

    def predictions(self, runs: Runs) -> np.ndarray:
        """Return what all gauges would read in some runs."""
        own = [model.predictions(run) for model, run in zip(self.models, runs.each, strict=True)]
        return np.concatenate(own) + self.drifts(runs.variants.values)

    def refine_reports(self, runs: Runs) -> bool:
        """Give more report times to each test whose run needs them, and tell whether any did."""
        pairs = zip(self.models, runs.each, strict=True)
        return any([m.in_time and m.clock.refine(run.curves, m.tolerance) for m, run in pairs])

    def changes(self, base: Runs) -> Callable[[Sequence[float]], Change]:
        """Return a function like that of `Model.changes`. It runs only the tests that change."""
        functions: dict[int, Callable[[Sequence[float]], Change]] = {}

        def change(values: Sequence[float]) -> Change:
            steps = np.subtract(values, base.variants.values)
            predictions, is_smooth = self.drift_slopes @ steps, True
            for test, numbers in enumerate(self.numbers):
                if any(steps[n] and not self.parameters[n].is_drift for n in numbers):
                    if test not in functions:
                        functions[test] = self.models[test].changes(base.each[test])
                    own = functions[test]([values[number] for number in numbers])
                    predictions[self.rows[test]] += own.predictions
                    is_smooth &= own.is_smooth
            return Change(predictions, is_smooth)

        return change

    def doubts(self, runs: Runs) -> list[str]:
        """Return the warnings of some runs."""
        triples = zip(self.names, self.models, runs.each, strict=True)
        return [f"{n}: {text}" if n else text for n, m, run in triples for text in m.doubts(run)]

    def free(self) -> None:
        """Give the solvers' memory back."""
        for model in self.models:
            model.free()
