"""Read a sheet of an Excel workbook (.xlsx).

A sheet has titles, a header and rows just as a text file has. So it is written out as delimited
text, with a line for each of its rows, and read as that.
"""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any

from dualporosity.errors import InputError, about, suggestion
from dualporosity.formats.tables.delimited import text_table
from dualporosity.formats.tables.names import matches
from dualporosity.formats.tables.table import Options, Request, Table
from dualporosity.formats.tables.xml_limits import MAX_XML_BYTES, check_xml

MAX_PARTS = 10_000
#: Excel's own limit on the rows of a sheet.
MAX_ROWS = 1_048_576
#: The limit on the cells of all the sheets that are read.
MAX_CELLS = 20_000_000
#: The limit on the archive's compression ratio. Real sheets have 5 to 30.
MAX_PACKING = 100
#: A workbook that unpacks to no more bytes than this may have any compression ratio.
_SMALL = 2_000_000
#: Other formats that are zip archives, by a member that each has.
_OTHER_ARCHIVES = {
    "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
    "content.xml": "an OpenDocument file (.ods)",
    "word/document.xml": "a Word document (.docx)",
    "Index/Document.iwa": "an Apple Numbers file",
}


def workbook_table(raw: bytes, options: Options, request: Request) -> Table:
    """Read the sheet that `options` chooses, or else the only one whose table suits the request."""
    with _damage_refused():
        _check_archive(raw)
        import openpyxl

        book = openpyxl.load_workbook(
            io.BytesIO(raw), read_only=True, data_only=True, keep_links=False
        )
    sheets = _chosen_sheets(book.worksheets, options.sheet)
    writer = _SheetWriter(options.decimal or ".")
    tables = {}
    faults = []
    for sheet in sheets:
        with _damage_refused():
            text, has_decimals = writer.text_of(sheet)
        decimal = writer.decimal if has_decimals else options.decimal
        try:
            with about(f"sheet '{sheet.title}'"):
                own = replace(options, delimiter="|", decimal=decimal)
                tables[sheet.title] = text_table(text, own, request)
        except InputError as fault:
            faults.append(fault)
    if not tables:
        raise faults[0] if faults else InputError("it is a workbook with no sheet of cells")
    suited = [title for title, table in tables.items() if _meets(table, request)] or list(tables)
    if len(suited) > 1:
        titles = ", ".join(f"'{title}'" for title in suited[:12])
        raise InputError(
            f'its sheets {titles} each have a table. Choose one, as in sheet = "{suited[0]}"'
        )
    return tables[suited[0]]


@contextmanager
def _damage_refused() -> Iterator[None]:
    """Turn the many errors of the zip and XML libraries into one, and hide their warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"it is a damaged workbook or zip archive: {error!s:.200}") from None


def _check_archive(raw: bytes) -> None:
    """Refuse an archive that is no workbook, or that is past the limits when it is unpacked."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
        names = set(archive.namelist())
        for name, kind in _OTHER_ARCHIVES.items():
            if name in names:
                raise InputError(f"it is {kind}, which cannot be read. Save it as .xlsx or CSV")
        if not any(name.startswith("xl/") for name in names):
            raise InputError("it is a zip archive, which cannot be read. Unpack it first")
        size = sum(member.file_size for member in members)
        if len(members) > MAX_PARTS:
            raise InputError(f"a workbook may have at most {MAX_PARTS:,} parts")
        if size > min(MAX_XML_BYTES, max(MAX_PACKING * len(raw), _SMALL)):
            raise InputError(
                f"it unpacks to {size:,} bytes. A workbook may unpack to at most {MAX_XML_BYTES:,} "
                f"bytes, and to {MAX_PACKING} times its size. Save the sheet as CSV"
            )
        for member in members:
            # Reading no more than the stated size is safe even if that size is a lie.
            with archive.open(member) as part:
                content = part.read(member.file_size)
            if content[:100].lstrip(b"\xef\xbb\xbf \r\n\t").startswith(b"<"):
                check_xml(content)


def _chosen_sheets(sheets: list[Any], wanted: str | int | None) -> list[Any]:
    """Return the sheet with a name or a number from 1, or all visible ones if none is wanted."""
    if wanted is None:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    if isinstance(wanted, int) and 1 <= wanted <= len(sheets):
        return [sheets[wanted - 1]]
    titles = [sheet.title for sheet in sheets]
    if len(found := matches(str(wanted), titles)) != 1:
        raise InputError(f"it has no sheet '{wanted}'. {suggestion(wanted, titles)}")
    return [sheets[found[0]]]


def _meets(table: Table, request: Request) -> bool:
    """Tell whether a sheet's table may be the requested one, and is no cover sheet."""
    if request.names:
        return request.is_met_by([column.name for column in table.columns])
    filled = [column for column in table.columns if any(map(request.is_value, column.sample))]
    return len(filled) >= request.least


class _SheetWriter:
    """Writes sheets as text with `|` between the cells, and counts the cells of all of them."""

    def __init__(self, decimal: str) -> None:
        self.decimal = decimal
        self._cell_count = 0
        self._character_count = 0

    def text_of(self, sheet: Any) -> tuple[str, bool]:
        """Return a sheet's text, and whether any cell is a number with decimals."""
        sheet.reset_dimensions()  # some programs state them wrongly
        rows: list[tuple[str, int]] = []  # each row's text, and its count of cells
        width = 2
        has_decimals = False
        for values in sheet.iter_rows(values_only=True):
            self._cell_count += max(len(values), 1)
            if len(rows) >= MAX_ROWS or self._cell_count > MAX_CELLS:
                raise _too_large()
            cells = [self._cell(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            rows.append(("|".join(cells), max(len(cells), 1)))
            width = max(width, len(cells))
            has_decimals = has_decimals or float in map(type, values)
        if len(rows) * width > MAX_CELLS:
            raise _too_large()
        # A sheet stores no empty cells at the end of a row, but they are no fault of the row.
        return "\n".join(text + "|" * (width - count) for text, count in rows), has_decimals

    def _cell(self, value: object) -> str:
        """Return a cell's value as the text that a delimited file would have."""
        if value is None:
            return ""
        if isinstance(value, float):
            return repr(value).replace(".", self.decimal)
        if isinstance(value, datetime) and value.year <= 1900:
            # A time of more than a day that is formatted as a clock comes as a date in 1900.
            value -= datetime(1899, 12, 31)
        if isinstance(value, timedelta):
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        if isinstance(value, datetime | time | int):
            return str(value)
        # A workbook stores a text once, however many cells have it.
        self._character_count += len(str(value))
        if self._character_count > MAX_XML_BYTES:
            raise InputError(f"a workbook may have at most {MAX_XML_BYTES:,} characters of text")
        text = " ".join(str(value).split())
        if "|" in text or '"' in text:
            return '"' + text.replace('"', '""') + '"'
        return text


def _too_large() -> InputError:
    return InputError(
        f"a workbook may have at most {MAX_ROWS:,} rows in a sheet, and {MAX_CELLS:,} cells. "
        "Save the sheet as CSV"
    )
