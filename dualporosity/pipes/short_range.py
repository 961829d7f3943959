"""All parts of the near field together: what the facet solver sees, and what a result keeps.

    near_field.py   the steady resistances, and the interference by the method of images
    lag.py          how those form in time
    layered.py      the interference between vertical wells in layers, steady and in time

docs/formats.md lists the arrays that are kept with a result.
"""

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from dualporosity.pipes.integration import drop_at
from dualporosity.pipes.lag import LaggingNearField, Lags
from dualporosity.pipes.lag_kernel import Wavenumbers
from dualporosity.pipes.layered import LayeredNearField, Profiles
from dualporosity.pipes.members import Lines
from dualporosity.pipes.near_field import NearField
from dualporosity.pipes.surroundings import as_records, as_table

#: Two elements are the same if their centres and their steps differ by this share of their length.
_SAME_ELEMENT = 1e-3


class ShortRange:
    """The whole near field of n elements, as the facet solver's `Interference`.

    Args:
        in_rock: Marks the elements that draw on the rock. The others neither cause a drop in it,
            nor feel one.
        own_resistance: R for each of those others.

    Attributes:
        capacities: In time, those of the stored values of all parts, as one flat array.
    """

    def __init__(
        self,
        steady: NearField,
        lagging: LaggingNearField | None,
        layered: LayeredNearField | None,
        in_rock: np.ndarray,
        own_resistance: np.ndarray,
    ) -> None:
        self._in_rock = in_rock
        self._own_resistance = own_resistance
        self._steady = steady
        self._lagging = lagging
        self._layered = layered
        self.even_inflow = steady.even_inflow
        #: This rank's share of each element's `NearField.convergence`.
        self._convergence: np.ndarray | float = 0.0
        #: The parts that have stored values.
        self._parts = [] if lagging is None else [part for part in (lagging, layered) if part]
        self.capacities = _joined([part.capacities for part in self._parts])

    def _split(self, stored: np.ndarray) -> list[np.ndarray]:
        """View stored values part by part."""
        ends = np.cumsum([part.capacities.size for part in self._parts])
        arrays = zip(self._parts, np.split(stored, ends), strict=False)
        return [array.reshape(part.capacities.shape) for part, array in arrays]

    @property
    def resistance(self) -> np.ndarray:
        """R for the present shift."""
        resistance = (self._lagging or self._steady).resistance.copy()
        resistance[~self._in_rock] = self._own_resistance
        return resistance

    def set_shift(self, shift: float) -> None:
        """Make `resistance` and `interference` those of an implicit stage, or of steady flow."""
        for part in self._lagging, self._layered:
            if part is not None:
                part.set_shift(shift)

    def set_thickness(self, relative: np.ndarray) -> None:
        """Give each element's rock a thickness, as a multiple of a 2D model's."""
        if self._steady.comm.rank == 0:
            self._convergence = self._steady.convergence(relative)

    def scale_storages(self, factors: np.ndarray) -> None:
        """Let the rock store a multiple of what its records say, by (continuum, element)."""
        if self._lagging is not None:
            self._lagging.scale_storages(factors)

    def interference(self, inflows: np.ndarray) -> np.ndarray:
        """Return this rank's share of the drop in pressure at each element."""
        inflows = inflows * self._in_rock
        drops = (self._lagging or self._steady).interference(inflows)
        drops += self._convergence * inflows
        if self._layered is not None:
            drops += self._layered.interference(inflows)
        return drops * self._in_rock

    def remaining_drops(self, shift: float, history: np.ndarray) -> np.ndarray | float:
        """Return the drop, in Pa, that a stage has from its history alone. This is collective."""
        pairs = zip(self._parts, self._split(history), strict=True)
        return self._in_rock * sum(part.remaining_drops(shift, own) for part, own in pairs)

    def advanced(self, shift: float, inflows: np.ndarray, history: np.ndarray) -> np.ndarray:
        """Return the stored values after an implicit stage with some inflows."""
        pairs = zip(self._parts, self._split(history), strict=True)
        return _joined([part.advanced(shift, inflows * self._in_rock, own) for part, own in pairs])

    def lines(self, inflows: np.ndarray, stored: np.ndarray) -> Lines:
        """Return the arrays that a result keeps, given the inflows and any stored values."""
        inflows = inflows * self._in_rock
        lines = {"near_field": as_table(self._steady.elements), "settled_inflow": inflows}
        parts = self._split(stored)
        if self._lagging is not None:
            lines["settled_inflow"], lines["lags"] = self._lagging.lags(parts[0])
            lines["lagging_field"] = as_table(self._lagging.elements)
            lines["first_wavenumber"] = np.array([self._lagging.wavenumbers.first])
        if self._layered is not None:
            own = parts[1] if parts else self._layered.advanced(0.0, inflows, None)
            profiles = self._layered.profiles(own)._asdict()
            profiles["elements"] = as_table(profiles["elements"])
            lines |= {f"layered_{name}": np.atleast_1d(each) for name, each in profiles.items()}
            lines["is_layered"] = self._steady.is_layered.astype(int)
        return lines

    def carried_over(self, lines: Lines) -> np.ndarray:
        """Return the stored values that continue the near field of an earlier result.

        An element that the result does not have starts from rest.
        """
        if self._lagging is None:
            return np.empty(0)
        parts = [self._lagging.stored(_earlier_lags(self._lagging, lines))]
        if self._layered is not None:
            parts.append(self._layered.carried_over(_profiles(lines)))
        return _joined(parts)


def has_near_field(lines: Lines) -> bool:
    """Tell whether a result has a near field."""
    return len(lines.get("near_field", ())) > 0


def drops_at(points: np.ndarray, lines: Lines, comm: MPI.Comm) -> np.ndarray:
    """Return by how much a result's near field lowers the pressure at some points. Collective."""
    profiles = _profiles(lines)
    drops = np.zeros(len(points)) if profiles is None else profiles.drop_at(points, comm)
    rows = slice(None) if profiles is None else lines["is_layered"] == 0
    elements = as_records(lines["near_field"])[rows]
    drops += drop_at(points, elements, _settled_inflows(lines)[rows], comm)
    if "lags" in lines:
        lags = lines["lags"][0, rows]
        wavenumbers = Wavenumbers(int(lines["first_wavenumber"][0]), lags.shape[1])
        drops += drop_at(points, as_records(lines["lagging_field"])[rows], lags, comm, wavenumbers)
    return drops


def _joined(arrays: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(array.ravel() for array in arrays)])


def _profiles(lines: Lines) -> Profiles | None:
    """Return the near field of a result's columns, if it has any."""
    if "is_layered" not in lines:
        return None
    table, owner, edges, faces, pressures, first = (
        lines[f"layered_{name}"] for name in Profiles._fields
    )
    return Profiles(as_records(table), owner, edges, faces, pressures, int(first[0]))


def _settled_inflows(lines: Lines) -> np.ndarray:
    """Return the settled inflows. Files without them have only pipes, whose inflows serve."""
    if "settled_inflow" in lines:
        return lines["settled_inflow"]
    lengths = np.linalg.norm(as_records(lines["near_field"])["step"], axis=1)
    return lines["inflow"][-len(lengths) :] * lengths


def _earlier_lags(lagging: LaggingNearField, lines: Lines) -> Lags:
    """Return the state that each element has in an earlier result, or else rest."""
    state = Lags(np.zeros(len(lagging.elements)), np.zeros(lagging.capacities.shape))
    if not has_near_field(lines):
        return state
    now, before = lagging.elements, as_records(lines["near_field"])
    tree = KDTree(np.hstack([before["centre"], before["step"]]))
    distances, rows = tree.query(np.hstack([now["centre"], now["step"]]))
    is_known = distances < _SAME_ELEMENT * np.linalg.norm(now["step"], axis=1)
    state.settled[is_known] = _settled_inflows(lines)[rows[is_known]]
    if "lags" in lines:
        numbers = lagging.wavenumbers.first + np.arange(lagging.wavenumbers.count)
        columns = numbers - lines["first_wavenumber"][0]
        is_shared = (columns >= 0) & (columns < lines["lags"].shape[2])
        for lags, earlier in zip(state.lags, lines["lags"], strict=False):
            lags[np.ix_(is_known, is_shared)] = earlier[np.ix_(rows[is_known], columns[is_shared])]
    return state
