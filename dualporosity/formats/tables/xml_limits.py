"""Refuse XML that is made to exhaust a parser, before any parser sees it."""

import numpy as np

from dualporosity.errors import InputError

#: The limit on the size of an .xle file, or of a workbook when it is unpacked.
MAX_XML_BYTES = 250_000_000
MAX_XML_DEPTH = 100


def check_xml(content: bytes) -> None:
    """Refuse XML that declares entities, or whose elements are nested too deeply.

    The depth at a tag is the count of the tags opened before it, less those closed before it.
    """
    if b"<!ENTITY" in content:
        raise InputError("its XML declares entities, which are not allowed")
    characters = np.frombuffer(content, np.uint8)
    tags = np.flatnonzero(characters[:-1] == ord("<"))
    kinds = characters[tags + 1]
    is_opening = ~np.isin(kinds, list(b"/?!"))
    closing = tags[kinds == ord("/")]
    ends = np.flatnonzero(characters[1:] == ord(">"))
    self_closing = ends[characters[ends] == ord("/")]
    opening = tags[is_opening]
    closed = np.searchsorted(closing, opening) + np.searchsorted(self_closing, opening)
    if (np.arange(len(opening)) - closed >= MAX_XML_DEPTH).any():
        raise InputError(f"its XML is nested more than {MAX_XML_DEPTH} deep")
