"""Keep the near field with a result, for its probes and for a run that goes on from it.

docs/formats.md lists the arrays.
"""

import numpy as np
from mpi4py import MPI
from scipy.spatial import KDTree

from dualporosity.pipes.exchange import Exchange
from dualporosity.pipes.integration import drop_at
from dualporosity.pipes.lag import LaggingNearField, Lags
from dualporosity.pipes.lag_kernel import Wavenumbers
from dualporosity.pipes.members import Lines
from dualporosity.pipes.surroundings import as_records, as_table

#: Two elements are the same if their centres and their steps differ by this share of their length.
_SAME_ELEMENT = 1e-3


def near_field_lines(exchange: Exchange, inflows: np.ndarray, stored: np.ndarray) -> Lines:
    """Return the arrays of a near field, given the inflows and, in time, the stored values."""
    lines = {"near_field": as_table(exchange.near_field.elements), "settled_inflow": inflows}
    if (lagging := exchange.lagging) is not None:
        lines["settled_inflow"], lines["lags"] = lagging.lags(stored)
        lines["lagging_field"] = as_table(lagging.elements)
        lines["first_wavenumber"] = np.array([lagging.wavenumbers.first])
    return lines


def _settled_inflows(lines: Lines) -> np.ndarray:
    """Return the settled inflows. Files without them have only pipes, whose inflows serve."""
    if "settled_inflow" in lines:
        return lines["settled_inflow"]
    lengths = np.linalg.norm(as_records(lines["near_field"])["step"], axis=1)
    return lines["inflow"][-len(lengths) :] * lengths


def has_near_field(lines: Lines) -> bool:
    """Tell whether a result has a near field."""
    return len(lines.get("near_field", ())) > 0


def drops_at(points: np.ndarray, lines: Lines, comm: MPI.Comm) -> np.ndarray:
    """Return by how much a result's near field lowers the pressure at some points. Collective."""
    drops = drop_at(points, as_records(lines["near_field"]), _settled_inflows(lines), comm)
    if "lags" in lines:
        lags = lines["lags"][0]
        wavenumbers = Wavenumbers(int(lines["first_wavenumber"][0]), lags.shape[1])
        drops += drop_at(points, as_records(lines["lagging_field"]), lags, comm, wavenumbers)
    return drops


def carried_over(lagging: LaggingNearField, lines: Lines) -> np.ndarray:
    """Return the stored values that continue the near field of an earlier result.

    An element that the result does not have starts from rest.
    """
    state = Lags(np.zeros(len(lagging.elements)), np.zeros(lagging.capacities.shape))
    if not has_near_field(lines):
        return lagging.stored(state)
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
    return lagging.stored(state)
