"""Look up an attribute in the features that a group of facets was meshed from."""

import math
import warnings
from numbers import Real
from typing import Any

import numpy as np

from dualporosity.attributes.attribute import Attribute
from dualporosity.base.parallel import together
from dualporosity.domain import Domain, Name
from dualporosity.errors import InputError, suggestion
from dualporosity.formats.tables.attributes import Cell, numbers_of
from dualporosity.formats.tables.cells import MISSING
from dualporosity.maps.report import some_of


class Features:
    """The features of one group of facets. All ranks know all of them, and so fail together.

    Raises:
        InputError: If the group was not meshed from a layer.
    """

    def __init__(self, domain: Domain, group: Name) -> None:
        self._domain = domain
        self._name = domain.boundary(group).name
        if domain.map is None or self._name not in domain.map.lines:
            raise InputError(
                f"'{self._name}' has no attributes, because it is not one of a map's lines or of "
                "a box's surfaces"
            )
        self._record = domain.map
        self._layer = domain.map.lines[self._name]

    def cell(self, name: str) -> Cell | None:
        """Return one cell of an attribute's column, or None if the layer is not a plain table."""
        found = next(iter(self._entries(name).values()))
        return found if isinstance(found, Cell) else None

    def values(self, attribute: Attribute) -> dict[int, float]:
        """Return an attribute's value for each feature, by the feature's number in its file."""
        name = attribute.name
        cell = self.cell(name)
        if cell is not None and cell.column.unit and attribute.scale is None:
            raise InputError(
                f"the file gives {cell.column} in '{cell.column.unit:.40}', which is not "
                "converted. Give the Attribute the scale that does so"
            )
        numbers = self._numbers(name)
        lacking = [str(feature) for feature, number in numbers.items() if math.isnan(number)]
        if lacking and attribute.default is None:
            raise InputError(
                f"{len(lacking):,} of the {len(numbers):,} feature(s) of '{self._name}' have no "
                f"{name}: number {some_of(lacking)}, counting from 1 in the file. Fill that in, "
                "or give a default"
            )
        scale = 1.0 if attribute.scale is None else attribute.scale
        values = {feature: scale * each + attribute.offset for feature, each in numbers.items()}
        if attribute.default is not None:
            values |= dict.fromkeys(map(int, lacking), attribute.default)
        return values

    def on_facets(self, attribute: Attribute, mask: np.ndarray) -> np.ndarray:
        """Return an attribute's value on each (cell, facet) that a mask marks. It is collective."""
        values = self.values(attribute)
        self._warn_of_overlaps(attribute.name, values)
        with together(self._domain.comm):
            facets = self._domain.cells.facet_points(mask)
            features = self._record.feature_numbers(self._name, facets)
        return np.array([values[feature] for feature in features.tolist()], float)

    def _entries(self, name: str) -> dict[int, Any]:
        """Return an attribute as the file has it, by feature. None stands for a missing entry."""
        features = self._layer.attributes
        if not any(name in attributes for attributes in features.values()):
            known = dict.fromkeys(key for attributes in features.values() for key in attributes)
            hint = suggestion(name, known)
            raise InputError(f"no feature of '{self._name}' has the attribute '{name}'. {hint}")
        return {feature: features[feature].get(name) for feature in sorted(features)}

    def _numbers(self, name: str) -> dict[int, float]:
        """Return an attribute as a number for each feature, with NaN where it is empty."""
        entries = self._entries(name)
        if self.cell(name) is not None:
            found = numbers_of(list(entries.values()), warn=self._domain.comm.rank == 0)
            return dict(zip(entries, found.tolist(), strict=True))
        numbers = {}
        for feature, entry in entries.items():
            if (number := _as_number(entry)) is None:
                raise InputError(
                    f"feature {feature} of '{self._name}' has {name} = '{entry!s:.40}', which is "
                    "not a finite number"
                )
            numbers[feature] = number
        return numbers

    def _warn_of_overlaps(self, name: str, values: dict[int, float]) -> None:
        """Warn, on the first rank, where features that share a facet have different values."""
        if self._domain.comm.rank != 0:
            return
        middles, features = self._layer.middles, self._layer.numbers
        _, first, facet = np.unique(middles, axis=0, return_index=True, return_inverse=True)
        pairs = set(zip(features[first[facet.ravel()]].tolist(), features.tolist(), strict=True))
        differing = [f"{a} and {b}" for a, b in sorted(pairs) if values[a] != values[b]]
        if differing:
            warnings.warn(
                f"{len(differing):,} pair(s) of features of '{self._name}' share facets but differ "
                f"in {name}: {some_of(differing)}. On those facets, the first of each pair counts",
                stacklevel=1,
            )


def _as_number(entry: Any) -> float | None:
    """Return an attribute of a GIS file as a float: NaN if it is empty, or None if it is no number.

    A field of text may hold numbers too.
    """
    if isinstance(entry, bool) or not isinstance(entry, Real | str | None):
        return None
    if entry is None or not str(entry).strip() or MISSING.fullmatch(str(entry).strip()):
        return math.nan
    try:
        number = float(entry)
    except (ValueError, OverflowError):
        return None
    return None if math.isinf(number) else number
