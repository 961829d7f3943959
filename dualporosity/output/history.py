"""The table of a run in time, and the derivatives of its pressures."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

Row = dict[str, Any]


def row(numbers: Mapping[str, Any]) -> Row:
    """Flatten nested numbers under dotted keys, with the time first."""
    return {"time": numbers["time"], **dict(flattened({**numbers, "warnings": None}))}


def flattened(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the leaves that are not None, with their dotted keys."""
    for key, value in tree.items():
        if isinstance(value, list):
            value = dict(zip("xyz", value, strict=False))
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value


def csv_text(columns: Sequence[str], rows: Sequence[Row], header: bool) -> str:
    """Format rows. A user's name only follows a fixed prefix, so no cell can be a formula."""
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    if header:
        writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def bourdet(log_time: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Differentiate by Bourdet's weighted three-point rule, one-sided at the ends."""
    return np.gradient(change, log_time) if len(change) > 1 else np.full(len(change), np.nan)


def superposed(times: np.ndarray, starts: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the superposition time in the last of some periods or, if that falls, the log time."""
    jumps, order = np.diff(rates, prepend=0.0), np.unique(times, return_index=True)[1]
    with np.errstate(all="ignore"):
        ages = np.log(times[:, None] - starts) @ jumps / jumps[-1]
    rises = np.isfinite(ages).all() and (np.diff(ages[order]) > 0).all()
    return ages if rises else np.log(times - starts[-1])
