"""Read a case file, apply overrides to it, and validate its keys.

This imports neither MPI nor Firedrake, so that the command reports a misspelt key at once.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dualporosity.base.files import decode
from dualporosity.base.limits import MAX_CASE_BYTES
from dualporosity.case.schema import VERSION, Case, validated_case
from dualporosity.errors import InputError, about
from dualporosity.formats.toml import assignments, parsing


def read_case(path: Path, overrides: Iterable[str] | Mapping[str, Any] = ()) -> Case:
    """Read and validate a case file. The files that it names are not opened.

    `overrides` holds the `key=value` texts of `--set`, or maps dotted keys to values.
    """
    text = case_text(path)
    with about(path):
        data = parsing.parse(text)
        if isinstance(overrides, Mapping):
            for key, value in overrides.items():
                with about(f"overrides[{key!r:.80}]"):
                    _override_key(data, key, value)
        else:
            for assignment in overrides:
                with about(f"--set {assignment:.80}"):
                    override(data, assignment)
        parsing.check_depth(data)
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
    """Apply one `key=value` to a case's data, in place."""
    names, text = assignments.split_assignment(assignment)
    assignments.assign(data, names, assignments.parse_value(text))


def _override_key(data: dict[str, Any], key: str, value: object) -> None:
    """Set one dotted key, in place. A text is read as it would be after the = of `--set`."""
    names = assignments.key_names(key)
    if isinstance(value, str):
        assignments.assign(data, names, assignments.parse_value(value))
    else:
        assignments.assign(data, names, assignments.toml_value(value))
