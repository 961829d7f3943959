"""Read the XML files (.xle) that Solinst's Levelogger software saves."""

import io
import re

import numpy as np

from dualporosity.base.files import unicode_encoding
from dualporosity.errors import InputError
from dualporosity.formats.tables.names import bare_unit
from dualporosity.formats.tables.table import Column, Options, Table
from dualporosity.formats.tables.xml_limits import MAX_XML_BYTES, check_xml

_CHANNEL_HEADER = re.compile(r"(ch\d+)_data_header", re.IGNORECASE)


def xle_table(raw: bytes, options: Options) -> Table:
    """Return a table with a row for each `Log` element: its Date, Time, ms and channels."""
    from defusedxml import ElementTree

    if len(raw) > MAX_XML_BYTES:
        raise InputError(f"an .xle file may have at most {MAX_XML_BYTES:,} bytes")
    content = _as_utf8(raw)
    check_xml(content)
    channels: dict[str, tuple[str, str]] = {}
    logs: list[dict[str, str]] = []
    try:
        for _, element in ElementTree.iterparse(io.BytesIO(content), forbid_dtd=True):
            if element.tag == "Log":
                logs.append({part.tag.lower(): (part.text or "").strip() for part in element})
                element.clear()
            elif channel := _CHANNEL_HEADER.fullmatch(element.tag):
                name, unit = (
                    element.findtext(tag, "").strip() for tag in ("Identification", "Unit")
                )
                channels[channel[1].lower()] = name, bare_unit(unit)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"it is not a whole .xle file: {error}") from None
    if not logs:
        raise InputError("it is an .xle file with no readings")

    described = {"date": ("Date", ""), "time": ("Time", ""), "ms": ("ms", "")} | channels
    described |= {tag: (tag, "") for tag in logs[0] if tag not in described}
    columns = [
        Column(number, [log.get(tag, "") for log in logs], name or tag, unit)
        for number, (tag, (name, unit)) in enumerate(described.items(), 1)
    ]
    return Table(
        columns=columns,
        lines=_lines_of_logs(content, len(logs)),
        lengths=np.full(len(logs), len(columns)),
        options=options,
    )


def _as_utf8(raw: bytes) -> bytes:
    """Return valid UTF-8 XML, although the software writes a Windows code page and a bare `&`."""
    try:
        text = raw.decode(unicode_encoding(raw) or "utf-8")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
    text = re.sub(r"\A\s*<\?xml[^>]*>", "", text)
    return re.sub(r"&(?!#?\w+;)", "&amp;", text).encode()


def _lines_of_logs(content: bytes, count: int) -> np.ndarray:
    """Return the line number, from 1, of each of the first `count` `Log` elements."""
    starts = [match.start() for match in re.finditer(rb"<Log[\s/>]", content)]
    breaks = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    return np.searchsorted(breaks, starts[:count]) + 1
