"""Read a pipe's points and links from its files.

Links refer to points by ids or by row numbers, and a file need not say which. So each possible
column of ids is tried against the links' ends. If two readings would give different networks, the
case must choose with `id_column`.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dualporosity.case.pipes.files import SurveyFiles, refuse_keys, unit_of
from dualporosity.case.pipes.schema import SurveyFile
from dualporosity.errors import InputError, about
from dualporosity.formats import arrays, surveys
from dualporosity.formats.surveys import ID_NAME
from dualporosity.formats.tables import Column, Table, Unit, read_numbers
from dualporosity.formats.tables.cells import NUMBER, UNIT_CELL
from dualporosity.formats.tables.numbers import check_rows
from dualporosity.mesh.station_ids import StationIds, spelt


class Network(NamedTuple):
    """A pipe's points and links.

    Attributes
    ----------
    arguments
        The `Pipe`'s path, or its points, links and ids. Coordinates are in metres.
    names
        What the `Pipe` calls each point: its id, or else its number from 1.
    ends
        The indices, from 0, of each link's two points. Its shape is (links, 2).
    id_columns
        The columns of the points' file that may hold ids.
    aliases
        The index of the point that each further name stands for.
    """

    arguments: dict[str, Any]
    names: list[str]
    ends: np.ndarray
    id_columns: list[Column]
    aliases: Mapping[str, int] = {}

    def lookup(self) -> StationIds:
        """Return the index from any name of a point to that point."""
        return _AllNames(self.names, self.aliases)


class _AllNames(StationIds):
    """The ids of some points, and further names for them."""

    def __init__(self, ids: Sequence[str], aliases: Mapping[str, int]) -> None:
        super().__init__(ids)
        self._aliases = aliases

    def find(self, name: object) -> int | None:
        return self._aliases.get(spelt(name), super().find(name))


def read_network(files: SurveyFiles, dim: int, bare: Unit) -> Network:
    """Read the points and the links. `bare` is the unit of coordinates that have none."""
    key = "path" if "path" in files.given else "points"
    points = spec = files.given[key]
    ids = files.given.get("ids")
    table = None
    id_columns: list[Column] = []
    if isinstance(spec, SurveyFile) and arrays.is_npy(spec.file):
        with about(key):
            points = files.array(spec, "m", bare)
    elif isinstance(spec, SurveyFile):
        with about(key):
            refuse_keys(spec, "default")
            table = files.table(spec, least=dim)
            with about(files.path(spec)):
                id_columns = surveys.id_candidates(table, spec.id_column, spec.column)
    labels = [*(cell for column in id_columns for cell in column.cells), *map(spelt, ids or ())]
    with about("links"):
        written = _written_ends(files, set(labels) - {""}) if key == "points" else []

    if table is not None:
        with about(key), about(files.path(spec)):
            id_column = None
            if written and ids is None:
                id_column = _choose_ids(table, spec, id_columns, written, dim)
                ids = id_column.cells if id_column else None
            points = _coordinates(files, table, spec, id_column, dim, bare)
        table.warn(files.path(spec))
    count = len(np.atleast_1d(np.array(points, object)))
    names = [spelt(each) for each in (range(1, count + 1) if ids is None else ids)]
    if key == "path":
        ends = np.column_stack([np.arange(count - 1), np.arange(1, count)])
        return Network({"path": points}, names, ends, id_columns)
    ends = _find_ends(written, names, has_ids=ids is not None)
    links = ends + 1 if ids is None else np.array(names, object)[ends]
    return Network({"points": points, "links": links, "ids": ids}, names, ends, id_columns)


def _coordinates(
    files: SurveyFiles, table: Table, spec: SurveyFile, ids: Column | None, dim: int, bare: Unit
) -> np.ndarray:
    """Return the points of a table in metres, and note how they were read."""
    columns = surveys.coordinate_columns(table, spec.column, dim, ids)
    units = [unit_of(table, column, spec, "m", bare) for column in columns]
    numbers = read_numbers(table, columns)
    first, last = (", ".join(f"{each:.10g}" for each in numbers[row]) for row in (0, -1))
    known_by = f"the ids in {ids}" if ids else "their numbers from 1"
    files.notes.insert(
        0,
        f"{spec.file}: {len(numbers):,} points in {', '.join(map(str, columns))}, known by "
        f"{known_by}. The first is at ({first}) and the last at ({last}) {units[0].name}",
    )
    return spec.scale * numbers * [unit.size for unit in units]


def _written_ends(files: SurveyFiles, labels: set[str]) -> list[str]:
    """Return the ends of all links as texts, in one flat list. `labels` are the possible ids."""
    links = spec = files.given["links"]
    if isinstance(spec, SurveyFile) and arrays.is_npy(spec.file):
        links = files.array(spec, "", Unit(""))
    elif isinstance(spec, SurveyFile):
        refuse_keys(spec, "id_column", "default")
        table = files.table(spec, least=2, ids=labels)
        with about(files.path(spec)):
            columns = surveys.end_columns(table, spec.column, labels)
            _refuse_links_above(table, columns)
            check_rows(table, columns)
            links = np.array([column.cells for column in columns], object).T
            if len(empty := np.nonzero(links == "")[0]):
                raise InputError(f"line {table.lines[empty[0]]}: an end of the link is missing")
            if spec.scale != 1:
                links = spec.scale * read_numbers(table, columns)
        table.warn(files.path(spec))
        first, last = (" to ".join(map(spelt, links[row])) for row in (0, -1))
        files.notes.append(
            f"{spec.file}: {len(links):,} links in {columns[0]} and {columns[1]}. The first is "
            f"from {first} and the last from {last}"
        )
    pairs = np.array(links, object)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
        raise InputError("they must be a list of links, each with 2 numbers or ids")
    return [spelt(end) for end in pairs.ravel()]


def _refuse_links_above(table: Table, columns: list[Column]) -> None:
    """Refuse a first link whose ids are both unknown, which was read as a row of units."""
    for line, cells in table.subheadings.items():
        ends = [cells[column.number - 1] for column in columns if column.number <= len(cells)]
        if len(ends) == 2 and not any(map(UNIT_CELL.fullmatch, ends)):
            raise InputError(f"line {line}: no point has the id {ends[0]:.40} or {ends[1]:.40}")


def _choose_ids(
    table: Table, spec: SurveyFile, candidates: list[Column], written: list[str], dim: int
) -> Column | None:
    """Return the column of ids that the links refer to, or None if they use row numbers."""
    if spec.id_column is not None:
        return candidates[0] if candidates else None
    row_numbers = [str(n + 1) for n in range(len(table.lines))]
    by_row = _rows_of_ends(row_numbers, written)
    rows_by_column = {column: _rows_of_ends(column.cells, written) for column in candidates}
    whole = [column for column, rows in rows_by_column.items() if None not in rows]
    if named := [column for column in whole if ID_NAME.fullmatch(column.label)]:
        if others := [
            column for column in named if rows_by_column[column] != rows_by_column[named[0]]
        ]:
            raise InputError(
                f"the links may refer to {named[0]} or to {others[0]}. Choose with id_column"
            )
        return None if named[0].cells == row_numbers else named[0]
    if None in by_row:
        # The links have no row numbers, so any fault is reported for the column that fits best.
        best = min(
            rows_by_column, key=lambda column: rows_by_column[column].count(None), default=None
        )
        return best if best and rows_by_column[best].count(None) <= by_row.count(None) else None

    for column, rows in rows_by_column.items():
        if all(row in (None, number) for row, number in zip(rows, by_row, strict=True)):
            continue
        is_coordinate = column in table.numeric() and len(table.numeric()) <= dim
        is_index = table.has_index and column.number == 1
        if column in whole and not is_coordinate and not is_index:
            raise InputError(
                f"the links may refer to the ids in {column}, or to the rows' numbers. For the "
                f"first, give id_column = {column.number}. For the second, give id_column = false"
            )
        if ID_NAME.fullmatch(column.label):
            table.doubts.append(
                f"a link ends at {written[rows.index(None)]}, which is not in {column}, so the "
                "links were taken to have row numbers. Confirm that with id_column = false"
            )
    return None


def _rows_of_ends(ids: Sequence[str], written: list[str]) -> list[int | None]:
    """Return the index in `ids` of each of the links' ends, or None where there is none."""
    return list(map(StationIds(ids).find, written))


def _find_ends(written: list[str], names: list[str], has_ids: bool) -> np.ndarray:
    """Return the indices of each link's two points, and refuse an end that is no point."""
    found = _rows_of_ends(names, written)
    if None in found:
        position = found.index(None)
        link = position // 2 + 1
        end = written[position]
        cause = f"no point has this id. {StationIds(names).suggestion(end)}"
        if not has_ids:
            cause = f"the points are numbered from 1 to {len(names)}"
            if end == "0" or not NUMBER.fullmatch(end):
                cause += ". To name them otherwise, give their file a column 'id', or give ids"
        raise InputError(f"link {link} goes to point {end:.40}, but {cause}")
    return np.array(found).reshape(-1, 2)
