"""Read what the text files of data loggers and agencies say about their own columns.

Campbell's TOA5 and the USGS's RDB have a fixed header. The others are ordinary tables below a list
of settings, which may give the channels' names, their units and the time zone. HOBOware has all of
these within its column names, so it needs nothing here.
"""

import re

from dualporosity.errors import InputError
from dualporosity.formats.tables.cells import NUMBER_START
from dualporosity.formats.tables.header import Body
from dualporosity.formats.tables.layout import Layout
from dualporosity.formats.tables.lines import Text, split
from dualporosity.formats.tables.names import bare_unit
from dualporosity.formats.tables.stamps import is_stamp
from dualporosity.formats.tables.table import Header, Table

#: The last line of a Diver's or a Levelogger's text file.
END_OF_DATA = "END OF DATA FILE OF DATALOGGER"
_TOA5 = re.compile(r'"?TOA5"?([,;\t])')
#: RDB gives each column's width and type in a line such as `5s 15s 20d 14n`.
_RDB_TYPES = re.compile(r"\d+[sdn](?:\t\d*[sdn])+\t*", re.IGNORECASE)
#: The units that the USGS spells out in its comments. Longer phrases come first.
_USGS_UNITS = {
    "cubic feet per second": "ft^3/s",
    "cubic meters per second": "m^3/s",
    "gallons per minute": "gpm",
    "feet per second": "ft/s",
    "pounds per square inch": "psi",
    "degrees celsius": "°C",
    "degrees fahrenheit": "°F",
    "microsiemens": "uS/cm",
    "millimeters": "mm",
    "centimeters": "cm",
    "inches": "inch",
    "feet": "ft",
    "meters": "m",
}
_ZONE_SETTING = re.compile(
    r"(?:time ?zone|(?:utc|gmt|time) offset)[^:=,;\t]{0,12}[:=,;\t\s]+(\S.*)"
    r"|instrument number\s*=.*?(UTC\s*[-+]?[\d:]*)",
    re.IGNORECASE,
)


def fixed_layout(text: Text) -> Layout | None:
    """Return the layout of a TOA5 or an RDB file, or None for any other."""
    if toa5 := _TOA5.match(text.texts[0]):
        # The station's line is followed by the names, the units, and the kind of each sample.
        delimiter = toa5[1]
        header_index = 1
        start = 2
        while start < min(4, len(text.texts)) and _is_heading(text.texts[start], delimiter):
            start += 1
    elif len(text.texts) > 1 and _RDB_TYPES.fullmatch(text.texts[1]):
        delimiter = "\t"
        header_index = 0
        start = 2
    else:
        return None
    if start >= len(text.texts):
        raise InputError("it has a header, but no rows")
    header = Header(text.line(header_index), split(text.texts[header_index], delimiter))
    return Layout(start, header, Body(text.texts[start : start + 100], delimiter), [])


def read_preamble(table: Table) -> None:
    """Give a table the names, units and time zone that the lines above its rows state."""
    settings = [line.text.strip(' \t,;|"') for line in table.preamble]
    header_line = table.header.line.number if table.header else 0
    for line, setting in zip(table.preamble, settings, strict=True):
        if line.number != header_line and (zone := _ZONE_SETTING.match(setting)):
            table.zone = (zone[1] or zone[2]).strip(' "')
    _read_channel_sections(table, settings)
    _read_solinst_units(table, settings)
    if any(_RDB_TYPES.fullmatch("\t".join(cells)) for cells in table.subheadings.values()):
        _read_rdb_comments(table, settings)


def _is_heading(text: str, delimiter: str) -> bool:
    return not NUMBER_START.match(split(text, delimiter)[0])


def _read_channel_sections(table: Table, settings: list[str]) -> None:
    """Name the columns from the sections `[Channel 1]`, ... of a .mon or a .lev file.

    Divers and Leveloggers write these. They apply only if there is one for each numeric column, and
    none of those has a name.
    """
    channels: dict[str, dict[str, str]] = {}
    section: dict[str, str] = {}
    for setting in settings:
        if setting.startswith("["):
            channel = re.match(r"\[Channel (\d+)", setting, re.IGNORECASE)
            section = channels.setdefault(channel[1], {}) if channel else {}
        key, _, value = setting.partition("=")
        section[key.strip().lower()] = value.strip()
    if not channels:
        return
    columns = [column for column in table.numeric() if not column.is_mostly(is_stamp)]
    if len(columns) != len(channels) or any(column.name for column in columns):
        return
    for column, channel_settings in zip(columns, channels.values(), strict=True):
        column.name = channel_settings.get("identification", "")
        # Without a line for the unit, it stands after the channel's range.
        limit = channel_settings.get("range") or channel_settings.get("reference level", "")
        column.stated_unit = bare_unit(channel_settings.get("unit") or limit.partition(" ")[2])


def _read_solinst_units(table: Table, settings: list[str]) -> None:
    """Set units from the line `UNIT: m` that follows a channel's name in Solinst's exports.

    Older exports have the unit on a line of its own, below `Unit`.
    """
    columns = {column.name.casefold(): column for column in table.columns if column.name}
    for name, setting, following in zip(settings, settings[1:], [*settings[2:], ""], strict=False):
        unit = re.fullmatch(r"unit(?:\s*:\s*(.*))?", setting, re.IGNORECASE)
        if unit and name.casefold() in columns:
            written = following if unit[1] is None else unit[1]
            columns[name.casefold()].stated_unit = bare_unit(written)


def _read_rdb_comments(table: Table, comments: list[str]) -> None:
    """Set each RDB column's unit from the comment that starts with the parts of its name.

    A file with the records of several sites is refused.
    """
    table.subheadings.clear()
    for column in table.columns:
        column.stated_unit = ""
        parts = r"[\s_]+".join(map(re.escape, column.name.split("_")))
        described = (text.lower() for text in comments if re.match(rf"{parts} +\S", text))
        description = next(described, "")
        for phrase, unit in _USGS_UNITS.items():
            if re.search(rf"\b{phrase}\b", description):
                column.stated_unit = unit
                break
        if column.name == "site_no":
            sites = sorted({cell for cell in column.cells if cell.isdigit()})
            if len(sites) > 1:
                raise InputError(
                    f"it has the records of {len(sites)} sites, such as {sites[0]} and "
                    f"{sites[1]}. Give each site a file of its own"
                )
