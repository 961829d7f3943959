"""Turn a solution's nested numbers into a flat row of the history.

A column's name is the dotted path to its number, such as "outflow.spring.conduit". A name that the
user chose only ever follows a fixed prefix, so a spreadsheet cannot take a column for a formula.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from dualporosity.output.derivatives import bourdet

# Users' copies of the demos import `bourdet` from here.
__all__ = ["Row", "bourdet", "flattened", "row"]

Row = dict[str, Any]


def row(numbers: Mapping[str, Any]) -> Row:
    """Flatten a solution's summary under dotted keys, with the time first and no warnings."""
    return {"time": numbers["time"], **dict(flattened({**numbers, "warnings": None}))}


def flattened(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each leaf that is not None, after its dotted key. A list is a vector: x, y and z."""
    for key, value in tree.items():
        if isinstance(value, list):
            value = dict(zip("xyz", value, strict=False))
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value
