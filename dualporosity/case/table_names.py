"""The names in a table's header, with their units and spaces."""

import re
from collections.abc import Sequence

from dualporosity.base.files import plain_name
from dualporosity.case.table_text import SINGLE, WIDE, WORDS, Line, split, unquoted

_BRACKETS = r"\([^()]*\)+|\[[^][]*\]|\{[^{}]*\}"
_SYMBOL = (
    r"(?:[kcmµμu]?m|ft|feet|met(?:er|re)s?|m?D|m?darcy|[kM]?Pa|k?bar[ag]?|psi[ag]?|atm|cP|s|sec"
    r"|seconds?|min|minutes?|h|hrs?|hours?|days?|bbl|stb|[rs]m|L|kg|%|frac|fraction|v/v|pu|°[CF])"
    r"(?:\^?-?[123²³])?"
)
_UNIT = rf"(?:(?:1e-?\d+|10\^?-\d+|10\^\d+) ?)?(?:1?/)?{_SYMBOL}(?:[/.*·]{_SYMBOL})*"
#: A unit that is commonly written without brackets.
UNIT = re.compile(_UNIT, re.IGNORECASE)
#: A cell of a row of units, or of a rule under the names.
UNIT_CELL = re.compile(rf"{_BRACKETS}|{_UNIT}|[-=_:–—+]*", re.IGNORECASE)
_SUFFIX = re.compile(rf",?\s*(?:{_BRACKETS})$|(?:\s*[,/]\s*|\s+(?:in )?){_UNIT}$", re.IGNORECASE)
_WORD = re.compile(rf"(?:{_BRACKETS}|\S)+")


def bare(line: Line) -> str:
    """Return a header's text without what it has in brackets."""
    return re.sub(_BRACKETS, "", line.text).strip()


def matches(name: str, header: Sequence[str]) -> list[int]:
    """Find the columns that have this name, or else this name and a unit."""
    key, keys = _key(name), [_key(cell) for cell in header]
    exact = [n for n, other in enumerate(keys) if other == key]
    return exact or [n for n, other in enumerate(keys) if other and _SUFFIX.sub("", other) == key]


def readings(line: Line, delimiter: str, wanted: Sequence[str]) -> list[list[str]]:
    """Return the ways to part a header into names, the likeliest first."""
    if delimiter not in (WORDS, WIDE, "\t"):
        return [split(line, delimiter)]
    wide = split(line, WIDE)
    words = [unquoted(word) for word in _WORD.findall(line.text)]
    named = _with_units(_with_phrases(words, wanted), wanted)
    found = [_with_units(wide, wanted), named, _with_axes(named, words), wide]
    if len(wide) == 1 and len(named) > 1:
        found = [named, found[2], wide]
    if delimiter == "\t":
        return [split(line, delimiter), *(found if wanted and "\t" not in line.text else [wide])]
    return found + [split(line, mark) for mark in ",;" if mark in line.text]


def is_one_name(line: Line, wanted: Sequence[str]) -> bool:
    """Tell whether a header names a single column."""
    if any(matches(name, split(line, SINGLE)) for name in wanted):
        return True
    return any(len(names) == 1 for names in readings(line, WORDS, wanted)[:2])


def _key(name: str) -> str:
    return " ".join(plain_name(name).casefold().split())


def _with_phrases(words: list[str], wanted: Sequence[str]) -> list[str]:
    """Join the words of each name that is asked for."""
    for name in wanted:
        count, n = len(name.split()), 0
        while count > 1 and n + count <= len(words):
            if matches(name, [phrase := " ".join(words[n : n + count])]):
                words = [*words[:n], phrase, *words[n + count :]]
            n += 1
    return words


def _with_units(words: list[str], wanted: Sequence[str]) -> list[str]:
    """Join what stands in brackets to the name before it."""
    names: list[str] = []
    for word in words:
        unit = re.fullmatch(rf"(?:{_BRACKETS}),?", word) and word not in wanted
        if unit and names and not re.fullmatch(_BRACKETS, names[-1]):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names


def _with_axes(words: list[str], plain: list[str]) -> list[str]:
    """Join `kx mD`, `Perm X`, and the parts of `Layer 1 Layer 2`."""
    names: list[str] = []
    for word in words:
        last = names[-1] if names else ""
        axis = last.lower().startswith("perm") and re.match(r"[xyzhvijk]\b", word, re.IGNORECASE)
        if last and (UNIT.fullmatch(word) or axis or plain.count(last) > 1):
            names[-1] += f" {word}"
        else:
            names.append(word)
    return names
