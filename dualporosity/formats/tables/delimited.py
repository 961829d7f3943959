"""Make a `Table` of delimited text.

`text_table` runs the steps in order: it sorts the lines, finds the delimiter, finds the header and
the first row, splits the rows into columns, and then looks for units above and within the cells.
"""

import re

import numpy as np

from dualporosity.errors import InputError
from dualporosity.formats.tables import lines, loggers
from dualporosity.formats.tables.cells import NUMBER, NUMBER_START, UNIT, UNIT_CELL
from dualporosity.formats.tables.delimiter import Sample, find_delimiter
from dualporosity.formats.tables.layout import Layout, find_layout
from dualporosity.formats.tables.lines import SPACES, Text
from dualporosity.formats.tables.names import bare_unit
from dualporosity.formats.tables.stamps import is_stamp
from dualporosity.formats.tables.table import Column, Header, Line, Options, Request, Table

#: The first cell of a row that sums up the rows above it.
_SUMMARY = re.compile(r"(?:grand )?(?:totals?|sum|mean|average|median|min|max)\W?", re.IGNORECASE)
#: A cell with a number and its unit.
_QUANTITY = re.compile(rf"([-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?) ?({UNIT.pattern})", re.IGNORECASE)


def text_table(content: str, options: Options, request: Request) -> Table:
    """Read a table from text whose cells are separated by one character, or by spaces."""
    given = options.delimiter
    if given is not None and given not in ",;|\t ":
        # `lines` hides only the usual delimiters within quotation marks.
        content = content.replace(given, "\t")
        given = "\t"
    text = lines.read_lines(content, options.skip_rows)
    if text.texts and text.texts[-1].startswith(loggers.END_OF_DATA):
        del text.texts[-1], text.numbers[-1]
    if not text.texts:
        raise InputError("it has no numbers")
    if given and text.declared and given != text.declared:
        raise InputError(
            f"its first line gives the delimiter {text.declared!r}, but the case gives "
            f"{options.delimiter!r}. Take one of them out"
        )
    layout = loggers.fixed_layout(text)
    if layout is None:
        sample = find_delimiter(text, request, given or text.declared, options.decimal)
        if sample.dated and sample.delimiter in SPACES:
            sample = _with_joined_stamps(text, sample)
        layout = find_layout(text, sample, request)
    table = _assemble(text, layout, options, request)
    _read_units_row(table)
    table.columns = [_without_units_in_cells(column) for column in table.columns]
    loggers.read_preamble(table)
    return table


def _with_joined_stamps(text: Text, sample: Sample) -> Sample:
    """Keep each stamp with spaces in one cell, in the returned sample and in `text` itself."""
    rows = [Line(number, lines.joined_stamps(row)) for number, row in sample.rows]
    if rows != sample.rows:
        text.texts = lines.joined_stamps("\n".join(text.texts)).split("\n")
    return sample._replace(rows=rows)


def _assemble(text: Text, layout: Layout, options: Options, request: Request) -> Table:
    """Split the rows into columns, and attach the header and whatever else stands above them."""
    start, header, body, doubts = layout
    delimiter = body.delimiter
    end = _end_of_rows(text, layout, request)
    if end < len(text.texts):
        doubts.append(f"line {text.numbers[end]} sums up the rows above it, and was left out")
    texts, numbers = text.texts[start:end], text.numbers[start:end]
    names = []
    if header and (request.names or body.agrees_with(header.names)):
        names = header.names
    grid = lines.split_all(texts, numbers, delimiter, max(body.length, len(names)))
    columns = [Column(number, cells) for number, cells in enumerate(grid.columns, 1)]
    for column, name in zip(columns, names, strict=False):
        column.name = name
    doubts += _rows_within_quotes(texts, numbers, layout)

    above = text.lines(0, start)
    comments = [line for line in text.comments if line.number < numbers[0]]
    preamble = sorted([*text.skipped, *above, *comments])
    is_first_unnamed = any(names[1:]) and names[0] in ("", "Unnamed: 0")
    is_first_like_index = body.has_quoted_names or all(map(str.isdigit, columns[0].cells))
    return Table(
        columns=columns,
        lines=np.array(numbers),
        lengths=grid.lengths,
        surplus=grid.surplus,
        options=options,
        delimiter=delimiter if len(delimiter) == 1 else " ",
        header=header,
        preamble=[Line(line.number, lines.shown(line.text)) for line in preamble],
        subheadings=_subheadings(header, above, comments, delimiter) if header else {},
        empty_lines=[number for number in text.empty if numbers[0] < number < numbers[-1]],
        has_index=is_first_unnamed and is_first_like_index,
        doubts=doubts,
    )


def _subheadings(
    header: Header, above: list[Line], comments: list[Line], delimiter: str
) -> dict[int, list[str]]:
    """Return the cells of each line between the header and the first row, by the line's number."""
    below_header = [line for line in above if line.number > header.line.number]
    found = {line.number: lines.split(line.text, delimiter) for line in below_header}
    if header.line in comments:  # its row of units is then a comment too
        for number, comment in comments[comments.index(header.line) + 1 :]:
            cells = lines.split(comment, delimiter)
            if all(map(UNIT_CELL.fullmatch, cells)):
                found[number] = cells
    return found


def _end_of_rows(text: Text, layout: Layout, request: Request) -> int:
    """Return the index after the last row of data, which is before any rows such as `Total`.

    If the rows start with words, such a word may be a row's name, and so all of them are kept.
    """
    end = len(text.texts)
    if not request.is_value(layout.body.rows[0][0]):
        return end
    while end > layout.start + 1:
        first = lines.split(text.texts[end - 1], layout.body.delimiter)[0]
        if not _SUMMARY.fullmatch(first) or request.is_value(first):
            break
        end -= 1
    return end


def _rows_within_quotes(texts: list[str], numbers: list[int], layout: Layout) -> list[str]:
    """Return a doubt if a quoted cell that spans lines seems to hold a row, and otherwise none.

    Two stray quotation marks, such as ditto marks, make one cell of all the rows between them.
    """
    body = layout.body
    if body.length == 1:
        return []
    spanning = np.flatnonzero(np.diff(numbers, append=numbers[-1] + 2) > 1)
    for index in spanning.tolist():
        for inner in lines.lines_within_quotes(texts[index]):
            row = lines.split(inner, body.delimiter)
            if len(row) == body.length and any(
                NUMBER.fullmatch(row[column]) for column in body.numeric
            ):
                return [
                    f"line {numbers[index]}: {inner[:40]!r} is within quotation marks, and no row"
                ]
    return []


def _read_units_row(table: Table) -> None:
    """Set the columns' units from the first line below the header that has any."""
    for number, cells in table.subheadings.items():
        if not any(map(_is_unit, cells)):
            continue
        columns = table.columns
        if table.delimiter == " " and len(cells) != len(columns):
            # Between spaces, a column without a unit leaves no empty cell.
            named = [column for column in columns if column.name]
            numeric = [each for each in table.numeric() if not each.is_mostly(is_stamp)]
            columns = named if len(cells) == len(named) else numeric
            if len(cells) != len(columns):
                table.doubts.append(
                    f"line {number} has {len(cells)} unit(s) for {len(named)} columns, so they "
                    "were not applied"
                )
                return
        for column, cell in zip(columns, cells, strict=False):
            column.stated_unit = bare_unit(cell)
        return


def _is_unit(cell: str) -> bool:
    unit = bare_unit(cell)
    return bool(unit) and (cell.startswith(("(", "[")) or bool(UNIT_CELL.fullmatch(unit)))


def _without_units_in_cells(column: Column) -> Column:
    """Return a column whose cells, such as `5 mD`, have lost a unit that they all share.

    That unit becomes the column's. Any other column is returned as it is.
    """
    first = next(filter(NUMBER_START.match, column.cells), "")
    if not (quantity := _QUANTITY.fullmatch(first)):
        return column
    unit = quantity[2]
    numbers = filter(NUMBER_START.match, column.cells)
    if column.unit not in ("", unit) or not all(cell.endswith(unit) for cell in numbers):
        return column
    cells = [cell.removesuffix(unit).rstrip() for cell in column.cells]
    return Column(column.number, cells, column.name, unit)
