"""Read the arrays of an Eclipse include file. The readers on offer need a whole deck."""

import re

import numpy as np

from dualporosity.errors import InputError

_BARE = {"ECHO", "NOECHO", "GRID", "END", "ENDINC"}
_EDITS = {"ADD", "BOX", "COPY", "EQUALS", "INCLUDE", "MULTIPLY", "OPERATE", "MAXVALUE", "MINVALUE"}


def read_keywords(text: str) -> dict[str, list[tuple[int, str]]]:
    """Return each keyword's lines of data, with their numbers, and without comments."""
    keywords: dict[str, list[tuple[int, str]]] = {}
    current = None
    for number, line in enumerate(text.split("\n"), 1):
        line = line.partition("--")[0].strip()
        while current is None and line and line[0] != "/":
            name, line = (*line.split(maxsplit=1), "")[:2]
            name = name.upper()
            if name in _EDITS:
                raise InputError(f"line {number}: {name} is not supported; export the final arrays")
            if not re.fullmatch(r"[A-Z][\w-]*", name):
                raise InputError(
                    f"line {number}: expected a keyword such as PERMX, not '{name:.30}'"
                )
            if name in keywords:
                raise InputError(f"line {number}: {name} is given twice")
            if name not in _BARE:
                current, keywords[name] = name, []
        if current is not None:
            data, slash, _ = line.partition("/")
            keywords[current].append((number, data))
            current = None if slash else current
    if current is not None:
        raise InputError(f"{current} is not closed by a /; the file may be truncated")
    return keywords


def read_array(name: str, lines: list[tuple[int, str]], count: int) -> np.ndarray:
    """Expand a keyword's `n*value` repeats, having checked that they give `count` values."""
    repeats, values = [], []
    for number, line in lines:
        for token in line.split():
            times, star, value = token.rpartition("*")
            try:
                if "_" in token or (star and int(times) < 1):
                    raise ValueError
                values.append(float(value.upper().replace("D", "E")))
                repeats.append(int(times) if star else 1)
            except ValueError:
                raise InputError(
                    f"line {number}: '{token:.30}' is not a number or n*number"
                ) from None
    if sum(repeats) != count:
        raise InputError(f"{name} has {sum(repeats):,} values, but the grid has {count:,} cells")
    return np.repeat(values, repeats)
