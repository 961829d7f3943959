"""Read assignments such as `fluid.viscosity=2 cP`, and apply them to parsed TOML data.

They are more lenient than a line of a file, because they are typed in a shell: a text needs no
quotation marks, and nor does a name with spaces or accents.
"""

import os
import re
from collections.abc import Mapping, Sequence
from datetime import date, time
from numbers import Integral, Real
from typing import Any

from dualporosity.base.limits import MAX_CASE_DEPTH
from dualporosity.errors import InputError
from dualporosity.formats.toml import parsing

#: One name of a dotted key, and the dot or the equals sign after it. Unlike a name in a file,
#: it may have spaces and accents without quotation marks.
_NAME = re.compile(
    r"""\s*+(?:(?P<quoted>"(?:[^"\\]|\\.)*+"|'[^']*+')\s*+|(?P<bare>[^.="]*+))(?P<end>[.=])"""
)


def assign(data: dict[str, Any], names: Sequence[str], value: Any) -> None:
    """Set the key with these names in place, and add any tables that it needs."""
    *tables, last = names
    for name in tables:
        data = data.setdefault(name, {})
        if not isinstance(data, dict):
            raise InputError(f"'{name}' is not a table")
    data[last] = value


def key_names(key: object) -> list[str]:
    """Return the names in a dotted key, such as `regions."sand 1.2".storage`."""
    if isinstance(key, str):
        names, rest = split_assignment(f"{key}=")
        if not rest:
            return names
    raise InputError('the key must be a text with dots between its names, as in "fluid.viscosity"')


def split_assignment(assignment: str) -> tuple[list[str], str]:
    """Return the names in the dotted key of a `key=value`, and the text of its value."""
    names: list[str] = []
    position = 0
    while len(names) < MAX_CASE_DEPTH:
        found = _NAME.match(assignment, position)
        if found is None:
            raise InputError("write it as key=value, with quotation marks only around whole names")
        if found["quoted"]:
            names.append(parsing.parse(f"name = {found['quoted']}")["name"])
        else:
            names.append(found["bare"].strip())
        position = found.end()
        if found["end"] == "=":
            return names, assignment[position:]
    raise InputError(f"its key has more than {MAX_CASE_DEPTH} parts")


def parse_value(text: str) -> Any:
    """Read a TOML value. Anything else, such as 95 bar, is taken to be a text."""
    text = text.strip()
    try:
        parsed = parsing.parse(f"value = {text}")
    except parsing.LimitError:
        if text.startswith(("[", "{")):
            raise
        return text
    except InputError:
        return text
    if len(parsed) > 1:
        raise InputError("it sets more than one key; give each a --set of its own")
    return parsed["value"]


def toml_value(value: object, depth: int = 0) -> Any:
    """Return a copy of a Python value that holds only the types that parsing TOML gives.

    Tuples and NumPy arrays become lists, NumPy's scalars become Python's, and paths become texts.
    """
    if depth > MAX_CASE_DEPTH:
        raise InputError(f"its tables and lists are nested more than {MAX_CASE_DEPTH} deep")
    if hasattr(value, "astype") and str(getattr(value, "dtype", "")).startswith("datetime64"):
        value = value.astype("datetime64[us]")  # nanoseconds would become plain numbers
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool | str | date | time):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): toml_value(part, depth + 1) for key, part in value.items()}
    if isinstance(value, list | tuple | range):
        return [toml_value(part, depth + 1) for part in value]
    raise InputError(
        "a value must be a number, a text, true or false, a date, a list or a mapping, "
        f"not {value!r:.60}"
    )
