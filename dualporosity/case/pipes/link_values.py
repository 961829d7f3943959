"""Read a value of a pipe's links, such as the diameter, from a file by link or by station."""

import numpy as np

from dualporosity.case.pipes.files import SurveyFiles, refuse_keys, unit_of
from dualporosity.case.pipes.network import Network
from dualporosity.case.pipes.schema import SurveyFile
from dualporosity.errors import InputError, about
from dualporosity.formats import arrays, surveys
from dualporosity.formats.surveys import ID_NAME, STATION_NAME
from dualporosity.formats.tables import Column, Table, Unit, read_numbers
from dualporosity.formats.tables.numbers import only_numeric_column, read_numbers_with_gaps
from dualporosity.mesh.station_ids import StationIds, some_of

#: For each row of a file, the index of its point, or None if the survey has no such station.
Stations = list[int | None]


def read_link_values(
    files: SurveyFiles, network: Network, spec: SurveyFile, si: str, default: float | None
) -> np.ndarray | dict[str, float]:
    """Return an array with a value for each link, or a mapping with one for each station.

    The values are converted to the unit `si`. `default` is for stations that the file leaves out.
    """
    if arrays.is_npy(spec.file):
        return files.array(spec, si, Unit(si))
    table = files.table(spec, least=1)
    is_links_own = files.is_file_of(spec, "links")
    values: np.ndarray | dict[str, float]
    with about(files.path(spec)):
        keys = [] if is_links_own else _key_columns(table, spec, network)
        column = _value_column(table, spec, keys)
        unit = unit_of(table, column, spec, si, Unit(si))
        stations: Stations | None
        is_points_own = files.is_file_of(spec, "points", "path") and not is_links_own
        if is_points_own and spec.id_column is None and len(table.lines) == len(network.names):
            stations = list(range(len(table.lines)))
        else:
            stations = _stations(table, spec, [key for key in keys if key is not column], network)
        if stations is None:
            refuse_keys(spec, "default")
            numbers = read_numbers(table, [column])[:, 0]
            rows = slice(None) if is_links_own else _rows_of_links(table, network)
            values = spec.scale * unit.size * numbers[rows]
        else:
            numbers = read_numbers_with_gaps(table, column)
            values = _by_name(table, stations, spec.scale * unit.size * numbers, network, default)
    table.warn(files.path(spec))
    by = "station" if isinstance(values, dict) else "link"
    files.notes.append(
        f"{spec.file}: {column} by {by}. The first is {numbers[0]:.10g} and the last "
        f"{numbers[-1]:.10g} {unit.name}".rstrip()
    )
    return values


def _key_columns(table: Table, spec: SurveyFile, network: Network) -> list[Column]:
    """Return the columns that may say which station a row is for."""
    if spec.id_column is not None:
        return [table.column(spec.id_column)] if spec.id_column else []
    if surveys.named_ends(table):
        return []
    names = {column.label.casefold() for column in network.id_columns if column.name}
    keys = [
        column
        for column in table.columns
        if ID_NAME.fullmatch(column.label) or column.label.casefold() in names
    ]
    if keys or len(table.columns) < 2 or table.has_index:
        return keys
    # A first column without a telling name must hold stations, and not just count the links.
    first = table.columns[0]
    holds_ids = all(map(network.lookup().__contains__, first.cells))
    is_distinct = len(set(first.cells)) == len(first.cells) > 1
    counts_links = table.numbers_rows(first) and len(first.cells) == len(network.ends)
    return [first] if holds_ids and is_distinct and not counts_links else []


def _value_column(table: Table, spec: SurveyFile, keys: list[Column]) -> Column:
    """Return the column of values: the case's choice, or the only numeric one that is no id."""
    if spec.column is None:
        others = (*keys, *surveys.named_ends(table))
        numeric = table.numeric()
        return only_numeric_column(table, [c for c in numeric if c not in others] or numeric)
    if len(spec.column) != 1:
        raise InputError("column must name one column")
    return table.column(spec.column[0])


def _stations(
    table: Table, spec: SurveyFile, keys: list[Column], network: Network
) -> Stations | None:
    """Return the station of each row, or None if the rows are links."""
    if not keys:
        return None
    linked = set(network.ends.ravel().tolist())
    ways = [
        (column, list(map(lookup.find, column.cells)))
        for column in keys
        for lookup in _lookups(column, network)
    ]
    column, stations = max(ways, key=lambda way: len(linked.intersection(way[1])))
    is_settled = spec.id_column or spec.default is not None or STATION_NAME.fullmatch(column.label)
    if is_settled or len(table.lines) != len(network.ends):
        return stations

    # There is a row for each link, so a column such as `id` may as well number the links.
    advice = f"give id_column = {column.number} for stations, or id_column = false for links"
    if ID_NAME.fullmatch(column.label) and linked <= set(stations) and None not in stations:
        if table.numbers_rows(column):
            table.doubts.append(
                f"it has as many rows as there are links, but {column} was taken to name "
                f"stations. To settle it, {advice}"
            )
        return stations
    if linked.isdisjoint(stations):
        return None
    if table.numbers_rows(column):
        table.doubts.append(
            f"{column} does not match the stations, and was taken to number the links. To settle "
            f"it, {advice}"
        )
        return None
    raise InputError(
        f"its rows may be the {len(network.ends):,} links in order, or the stations that {column} "
        f"names. To settle it, {advice}"
    )


def _lookups(key: Column, network: Network) -> list[StationIds]:
    """Return the ways to find a point by a cell of the column `key`, the likeliest first."""
    named = [column for column in network.id_columns if column.name]
    if same := [each for each in named if each.label.casefold() == key.label.casefold()]:
        return [StationIds(same[0].cells)]
    others = [StationIds(column.cells) for column in named if ID_NAME.fullmatch(column.label)]
    return [network.lookup(), *others]


def _by_name(
    table: Table, stations: Stations, values: np.ndarray, network: Network, default: float | None
) -> dict[str, float]:
    """Map each station's name to its value, and check that every station on a link has one."""
    found: dict[str, float] = {}
    for line, station, value in zip(table.lines, stations, values.tolist(), strict=True):
        if station is None or np.isnan(value):
            continue
        name = network.names[station]
        if found.setdefault(name, value) != value:
            raise InputError(f"line {line}: station {name} has another value above")
    if unknown := [line for line, each in zip(table.lines, stations, strict=True) if each is None]:
        table.doubts.append(
            f"{len(unknown):,} row(s) are for no station of the survey, and were left out, the "
            f"first on line {unknown[0]}"
        )
    linked = (network.names[point] for point in np.unique(network.ends))
    lacking = [name for name in linked if name not in found]
    if default is not None:
        return dict.fromkeys(lacking, default) | found
    if lacking:
        raise InputError(
            f"it has no value for {len(lacking):,} station(s) ({some_of(lacking)}). Add them, or "
            "give one value for all such with default = ..."
        )
    return found


def _rows_of_links(table: Table, network: Network) -> np.ndarray | slice:
    """Return the row of each link. A file that names the links' ends may be in any order."""
    columns = surveys.named_ends(table)
    if not columns:
        return slice(None)
    lookup = network.lookup()
    ends = zip(*(map(lookup.find, column.cells) for column in columns), strict=True)
    pairs = [frozenset(pair) for pair in ends]
    wanted = [frozenset(pair) for pair in network.ends.tolist()]
    if pairs == wanted or set(pairs).isdisjoint(wanted):  # the latter may be depths, not stations
        return slice(None)
    rows = {pair: row for row, pair in reversed(list(enumerate(pairs)))}
    if lacking := [link for link, pair in enumerate(wanted) if pair not in rows]:
        start, end = (network.names[point] for point in network.ends[lacking[0]])
        raise InputError(f"it has no row for link {lacking[0] + 1}, from {start} to {end}")
    if (spare := len(pairs) - len(wanted)) > 0:
        table.doubts.append(f"{spare:,} row(s) are for no link of the survey, and were left out")
    return np.array([rows[pair] for pair in wanted])
