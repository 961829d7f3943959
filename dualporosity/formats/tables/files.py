"""Recognise a table's format by the file's content, and hand it to that format's reader.

A suffix counts only as a last resort, because loggers and exports often give text the suffix of
another format. A format that cannot be read is named in the error, with advice on converting it.
"""

import re
from pathlib import Path

from dualporosity.base.files import decode, read_bytes, unicode_encoding
from dualporosity.errors import InputError, about
from dualporosity.formats.tables.delimited import text_table
from dualporosity.formats.tables.table import Options, Request, Table
from dualporosity.formats.tables.workbook import workbook_table
from dualporosity.formats.tables.xle import xle_table
from dualporosity.formats.tables.zones import zone_of_key

_EXPORT = "Export it as CSV"
_UNPACK = "Unpack it first"
#: The first bytes of formats that are not read, with each one's name and what to do about it.
_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": (
        "an old Excel workbook (.xls), or one with a password",
        "Save it as .xlsx without a password, or as CSV",
    ),
    b"%PDF": ("a PDF document", "Copy its table into a CSV file"),
    b"{\\rtf": ("an RTF document", "Copy its table into a CSV file"),
    b"\x1f\x8b": ("a gzip archive", _UNPACK),
    b"BZh91AY": ("a bzip2 archive", _UNPACK),
    b"\xfd7zXZ": ("an xz archive", _UNPACK),
    b"7z\xbc\xaf": ("a 7-Zip archive", _UNPACK),
    b"Rar!": ("a RAR archive", _UNPACK),
    b"\x89HDF": ("an HDF5 or NetCDF file", _EXPORT),
    b"CDF\x01": ("a NetCDF file", _EXPORT),
    b"CDF\x02": ("a NetCDF file", _EXPORT),
    b"PAR1\x15": ("a Parquet file", _EXPORT),
    b"SQLite format": ("an SQLite database", _EXPORT),
    b"MATLAB 5": ("a MATLAB file", _EXPORT),
    b"\x93NUMPY": ("a NumPy array", _EXPORT),
    b"\x89PNG": ("a PNG picture", "Give the numbers as CSV"),
    b"\xff\xd8\xff": ("a JPEG picture", "Give the numbers as CSV"),
    b'"TOB': ("a binary Campbell table (TOB)", "Convert it to TOA5 with CardConvert"),
    b"Survex 3D": ("a Survex file (.3d)", "It is no table: give it to a pipe as its survey"),
}
#: Binary formats that are recognised only by their suffix.
_SUFFIXES = {
    ".hobo": ("a HOBO logger's own file (.hobo)", "Export it as CSV from HOBOware"),
    ".hproj": ("a HOBOware project (.hproj)", "Export it as CSV from HOBOware"),
    ".dtf": ("a HOBO logger's own file (.dtf)", "Export it as CSV from HOBOware"),
    ".wsl": ("a Win-Situ log (.wsl)", "Export it as CSV from Win-Situ"),
    ".lev": ("a binary Levelogger file (.lev)", "Export it as .xle or CSV"),
    ".xls": ("an old Excel workbook (.xls)", "Save it as .xlsx or CSV"),
    ".ods": ("an OpenDocument spreadsheet (.ods)", "Save it as .xlsx or CSV"),
    ".xlsx": ("a damaged Excel workbook (.xlsx)", "Save it again, or as CSV"),
    ".shp": ("a shapefile (.shp)", "Export it as CSV or, for values on a map, as a GeoTIFF"),
    ".dbf": ("a dBASE table (.dbf)", _EXPORT),
}
#: Text formats that are no tables, by a pattern for their start.
_MARKUP = {
    re.compile(r"\s*<(?:!doctype html|html|table)", re.IGNORECASE): "an HTML page",
    re.compile(r"\s*<(?:\?xml|[A-Za-z][^<>]*>\s*<)"): "an XML file, but not Solinst's .xle",
    re.compile(r'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\s*\[\s*\[\s*["\d-]'): "a JSON file",
}
#: The format is judged from this many bytes.
_HEAD = 4096


def read_table(path: Path, options: Options, request: Request) -> Table:
    """Read a table from delimited text, an .xlsx workbook or an .xle file.

    Any fault is an `InputError` that starts with the path. The caller should end with `Table.warn`,
    when it has read what it needs from the columns.
    """
    raw = read_bytes(path)
    with about(path):
        if options.time_zone is not None:
            zone_of_key(options.time_zone)
        if raw.startswith(b"PK\x03\x04"):
            _refuse_keys(options, "a workbook", "delimiter")
            return workbook_table(raw, options, request)
        head = raw[:_HEAD].decode(unicode_encoding(raw) or "utf-8", "replace")
        if "<Body_xle" in head:
            _refuse_keys(options, "an .xle file", "delimiter", "skip_rows", "sheet")
            return xle_table(raw, options)
        if unread := _unread_format(raw, head, path.suffix.lower()):
            kind, advice = unread
            raise InputError(f"it is {kind}, which cannot be read. {advice}")
        _refuse_keys(options, "a text file", "sheet")
        return text_table(decode(raw, path), options, request)


def _unread_format(raw: bytes, head: str, suffix: str) -> tuple[str, str] | None:
    """Return the name of a format that cannot be read, and advice, or None for plain text.

    `head` is the start of the file, decoded.
    """
    for signature, described in _SIGNATURES.items():
        if raw.startswith(signature):
            return described
    for pattern, name in _MARKUP.items():
        if pattern.match(head):
            return name, _EXPORT
    head = head.rstrip("\0")  # a logger may fill the rest of a block with zeros
    controls = len(re.findall(r"[\x00-\x08\x0e-\x19]", head))
    is_binary = 50 * controls > len(head)
    if suffix in _SUFFIXES and (is_binary or not re.search(r"\d[^\n\r]*[\n\r]", head)):
        return _SUFFIXES[suffix]
    return ("a binary file of an unknown format", _EXPORT) if is_binary else None


def _refuse_keys(options: Options, kind: str, *keys: str) -> None:
    """Refuse any of some options that is set, because this kind of file has no use for it."""
    for key in keys:
        if getattr(options, key):
            raise InputError(f"it is {kind}, so the key {key} does not apply")
