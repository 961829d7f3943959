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
    """Yield each leaf that is not None, after its dotted key.

    A list of numbers is a vector: x, y and z. A list of events, such as a well's switches, has no
    place in a row.
    """
    for key, value in tree.items():
        if isinstance(value, list):
            is_vector = not any(isinstance(each, Mapping) for each in value)
            value = dict(zip("xyz", value, strict=False)) if is_vector else None
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        elif value is not None:
            yield prefix + key, value
