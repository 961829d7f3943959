"""Parse TOML within limits of size and nesting.

Python's parser recurses into each list, and needs memory in proportion to the square of a dotted
key's length. So the limits are checked on the text, before the parser sees it.
"""

import re
import string
import tomllib
from itertools import accumulate
from typing import Any

from dualporosity.base.limits import MAX_CASE_DEPTH, MAX_CASE_KEYS, MAX_CASE_WORD
from dualporosity.errors import InputError

#: The keys and list indices that lead from the top of some data to one of its values.
Route = tuple[str | int, ...]

#: A comment, or a string of any of TOML's four kinds. One that is never closed matches too, so
#: that no part of the text is searched twice.
_COMMENT_OR_STRING = re.compile(
    r"#[^\n]*+"
    r'|"""(?:[^"\\]++|\\[\s\S]|"(?!""))*+(?:"{3,5})?'
    r"|'''(?:[^']++|'(?!''))*+(?:'{3,5})?"
    r'|"(?:[^"\\\n]++|\\.)*+"?'
    r"|'[^'\n]*+'?"
)
#: The characters of bare keys and of numbers, but for the dot.
_WORD = (string.ascii_letters + string.digits + "_-").encode()
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_DEPTH_CHANGE = {ord("["): 1, ord("{"): 1, ord("]"): -1, ord("}"): -1}
#: Once the words are gone, this finds a key with its equals sign, or the header of a table.
_KEY = re.compile(rb"\.*+=|^\[\[?\.*+\](?!,)", re.MULTILINE)
_TOO_DEEP = (
    f"its tables and lists are nested more than {MAX_CASE_DEPTH} deep, counting each part of a "
    "dotted key"
)


class LimitError(InputError):
    """The text exceeds a limit of size or nesting, whether or not it is valid TOML."""


def parse(text: str) -> dict[str, Any]:
    """Return the data of a TOML text, or raise an `InputError`."""
    text = plain_spaces(text)
    _check_limits(text)
    try:
        data = tomllib.loads(text)
    except ValueError as error:
        raise InputError(
            f"not valid TOML: {error}. Use a decimal point, and put straight quotation marks "
            "around values with units and around names with spaces or accents"
        ) from None
    check_depth(data)
    return data


def plain_spaces(text: str) -> str:
    """Replace no-break spaces, which come with text copied from a document, by plain ones."""
    return text.replace("\N{NO-BREAK SPACE}", " ")


def comments(text: str) -> list[str]:
    """Return the comments of a TOML text, each with its #."""
    return [found for found in _COMMENT_OR_STRING.findall(text) if found.startswith("#")]


def check_depth(data: dict[str, Any]) -> None:
    """Refuse data in which a value lies more than `MAX_CASE_DEPTH` keys and indices down."""
    containers: list[Any] = [data]
    for _ in range(MAX_CASE_DEPTH):
        containers = [
            child
            for parent in containers
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, (dict, list))
        ]
    if any(containers):
        raise LimitError(_TOO_DEEP)


def _check_limits(text: str) -> None:
    """Refuse a text that would cost the parser far more time or memory than its size suggests."""
    bare = _COMMENT_OR_STRING.sub("", text).encode(errors="replace")
    if b"a" * (MAX_CASE_WORD + 1) in bare.translate(bytes.maketrans(_WORD, b"a" * len(_WORD))):
        raise LimitError(f"it has a number or a key of more than {MAX_CASE_WORD:,} characters")
    punctuation = bare.translate(None, _WORD + b" \t")
    if b"." * MAX_CASE_DEPTH in punctuation:
        raise LimitError(_TOO_DEEP)
    brackets = punctuation.translate(None, _NOT_BRACKETS)
    if MAX_CASE_DEPTH + 1 in accumulate(map(_DEPTH_CHANGE.__getitem__, brackets)):
        raise LimitError(_TOO_DEEP)
    key_parts = (key[0].count(b".") + 1 for key in _KEY.finditer(punctuation))
    if any(count > MAX_CASE_KEYS for count in accumulate(key_parts)):
        raise LimitError(
            f"it has more than {MAX_CASE_KEYS:,} keys, counting each part of a dotted key"
        )
