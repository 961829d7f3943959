"""Read a case file, with the overrides of the command line."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dualporosity.base.files import decode
from dualporosity.base.limits import MAX_CASE_BYTES, MAX_CASE_DEPTH
from dualporosity.case import toml_text
from dualporosity.case.schema import VERSION, Case, validated_case
from dualporosity.errors import InputError, about

#: One name of an override's key, and the dot or the equals sign after it. Unlike a name in a file,
#: it may have spaces and accents without quotation marks.
_NAME = re.compile(
    r"""\s*+(?:(?P<quoted>"(?:[^"\\]|\\.)*+"|'[^']*+')\s*+|(?P<bare>[^.="]*+))(?P<end>[.=])"""
)


def read_case(path: Path, overrides: Iterable[str] = ()) -> Case:
    """Read and validate a case file, with `key=value` overrides."""
    text = case_text(path)
    with about(path):
        data = toml_text.parse(text)
        for each in overrides:
            with about(f"--set {each:.80}"):
                override(data, each)
        toml_text.check_depth(data)
        if isinstance(data.get("version"), int) and data["version"] > VERSION:
            raise InputError(f"version: this release reads version {VERSION}; upgrade dualporosity")
        return validated_case(data)


def case_text(path: Path) -> str:
    """Return the text of a case file. One that is too large is refused without being read whole."""
    try:
        with open(path, "rb") as file:
            raw = file.read(MAX_CASE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"cannot read {str(path)!r}: {error}") from None
    if len(raw) > MAX_CASE_BYTES:
        raise InputError(
            f"{path}: a case file may have at most {MAX_CASE_BYTES // 2**20} MiB. Put rock data, "
            "surveys and readings in files of their own"
        )
    return decode(raw, path)


def override(data: dict[str, Any], assignment: str) -> None:
    """Carry out a `key=value` on a case's data, and add any tables that the key needs."""
    (*tables, last), text = _split(assignment)
    for name in tables:
        data = data.setdefault(name, {})
        if not isinstance(data, dict):
            raise InputError(f"'{name}' is not a table")
    data[last] = _value(text.strip())


def _split(assignment: str) -> tuple[list[str], str]:
    """Return the names in the dotted key of a `key=value`, and the text of its value."""
    names: list[str] = []
    position = 0
    while len(names) < MAX_CASE_DEPTH:
        found = _NAME.match(assignment, position)
        if found is None:
            raise InputError("write it as key=value, with quotation marks only around whole names")
        if found["quoted"]:
            names.append(toml_text.parse(f"name = {found['quoted']}")["name"])
        else:
            names.append(found["bare"].strip())
        position = found.end()
        if found["end"] == "=":
            return names, assignment[position:]
    raise InputError(f"its key has more than {MAX_CASE_DEPTH} parts")


def _value(text: str) -> Any:
    """Read a TOML value. Anything else, such as 95 bar, is a text without its quotation marks."""
    try:
        parsed = toml_text.parse(f"value = {text}")
    except toml_text.LimitError:
        if text.startswith(("[", "{")):
            raise
        return text
    except InputError:
        return text
    if len(parsed) > 1:
        raise InputError("it sets more than one key; give each a --set of its own")
    return parsed["value"]
