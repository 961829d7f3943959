"""The table of a run in time, and the derivatives of its pressures."""

import csv
import io
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

Row = dict[str, Any]
#: Rates that differ by less than this share of the largest differ only by the solver's error.
SAME_RATE = 1e-6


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


def rate_changes(rates: np.ndarray) -> np.ndarray:
    """Mark the periods whose rate differs from the one before by more than round-off.

    The rate before the first period is zero. A rate that is not known, NaN, counts as a change.
    """
    largest = abs(rates[np.isfinite(rates)]).max(initial=0.0)
    return ~(abs(np.diff(rates, prepend=0.0)) <= SAME_RATE * largest)


def superposed(times: np.ndarray, starts: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return the superposition time at some times in the last of some flow periods.

    That is the sum of ln(t - start) over the changes of rate, each weighted by its size relative
    to the last. Where the last period has no change, or the sum does not rise with the time, the
    logarithm of the time since that period's start takes its place.
    """
    changes = rate_changes(rates)
    if changes[-1]:
        jumps = np.diff(rates, prepend=0.0)[changes]
        with np.errstate(all="ignore"):
            ages = np.log(times[:, None] - starts[changes]) @ jumps / jumps[-1]
        order = np.unique(times, return_index=True)[1]
        if np.isfinite(ages).all() and (np.diff(ages[order]) > 0).all():
            return ages
    return np.log(times - starts[-1])
