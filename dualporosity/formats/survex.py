"""Read a Survex .3d file, which holds a cave survey after its loops have been closed.

The file is a header of text and then a stream of items, each of which starts with a code. An item
moves a pen, draws a leg, names a place or gives a cross-section. Places are in whole centimetres,
and legs refer to stations only by those. Survex's manual specifies the versions from 3 on, in
3dformat.htm and 3dformat-old.htm. Nothing here is collective.
"""

import re
import struct
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dualporosity.base.files import decode, read_bytes
from dualporosity.errors import InputError, about

#: East, north and up, in centimetres.
Place = tuple[int, int, int]
#: The flags of a leg.
SURFACE, DUPLICATE, SPLAY = 1, 2, 4
_MARK = b"Survex 3D Image File"
_NEWEST = 8
_VERSIONS = {b"Bv0.01": 1, b"bv0.01": 1} | {b"v%d" % n: n for n in range(2, _NEWEST + 1)}
#: No station's name is longer. The limit keeps a damaged file from exhausting the memory.
_LONGEST_NAME = 2000
#: The length in bytes of the items that hold dates and the errors of loops, by version and code.
_SKIPPED = {
    **dict.fromkeys((3, 4, 5, 6), {0x20: 4, 0x21: 8, 0x22: 20}),
    7: {0x20: 2, 0x21: 3, 0x22: 20, 0x23: 4, 0x24: 0},
    8: {0x10: 0, 0x11: 2, 0x12: 3, 0x13: 4, 0x1F: 20},
}


class Leg(NamedTuple):
    """A measured line between two places, with a sum of `SURFACE`, `DUPLICATE` and `SPLAY`."""

    start: Place
    end: Place
    flags: int


@dataclass
class SurvexFile:
    """What a .3d file holds.

    Attributes:
        version: That of its format. Version 1 has no flags, and cross-sections came with 5.
        crs: The coordinate reference system, which only version 8 can state.
        stations: The place of each named station. Several names may have the same one.
        sections: For each cross-section, its station's name and the distances to the walls: left,
            right, up and down, in centimetres. One that was not measured is negative.
    """

    version: int
    crs: str | None = None
    legs: list[Leg] = field(default_factory=list)
    stations: dict[str, Place] = field(default_factory=dict)
    sections: list[tuple[str, tuple[int, ...]]] = field(default_factory=list)


def read_survex(path: Path) -> SurvexFile:
    """Read a .3d file of any binary version. Raise an `InputError` for any other file."""
    data = read_bytes(path)
    with about(path):
        if not data.startswith(_MARK):
            raise InputError(_why_foreign(path, data))
        return _Reader(data, path).read()


def _why_foreign(path: Path, data: bytes) -> str:
    if path.suffix.lower() == ".svx" or re.search(
        rb"(?im)^\*(?:begin|data|include)\b", data[:9999]
    ):
        return (
            "this is Survex's source text. Run cavern on it, and give the .3d file that it writes"
        )
    return (
        f"it is not a Survex .3d file, which starts with '{_MARK.decode()}'. For a table of "
        "stations, use points and links"
    )


class _Reader:
    """Reads the bytes of one file from front to back."""

    def __init__(self, data: bytes, path: Path) -> None:
        self._data = data
        self._path = path
        self._position = 0
        #: The present name. Items change its end, since most names differ little from the last.
        self._label = b""
        self._pen: Place | None = None
        self._file = self._header()

    def read(self) -> SurvexFile:
        version = self._file.version
        if version <= 2:
            self._items_with_whole_names()
        elif version <= 7:
            self._items_with_trims()
        else:
            self._items_with_edits()
        return self._file

    def _header(self) -> SurvexFile:
        """Read the format's version and any CRS. Refuse a file that holds no usable survey."""
        mark, written = self._line(), self._line()
        if written.strip() == b"v0.01":
            raise InputError(
                "it has Survex's oldest format, of text. Run cavern on its source again"
            )
        if mark != _MARK:
            raise InputError("it is damaged, as by a transfer that changed its line ends")
        if written not in _VERSIONS:
            raise InputError(
                f"its format, '{written.decode('latin-1'):.12}', is unknown. Write it again with "
                f"cavern --3d-version={_NEWEST}"
            )
        version = _VERSIONS[written]
        title, *others = self._line().split(b"\0")
        self._line()  # the time of writing
        is_extended = self._byte() & 0x80 if version >= 8 else title.endswith(b" (extended)")
        if is_extended:
            raise InputError(
                "it is an extended elevation, in which the cave is unrolled. Give the file that "
                "cavern wrote"
            )
        crs = others[0].decode("utf-8", "replace").strip() if others else ""
        return SurvexFile(version, crs or None)

    def _items_with_whole_names(self) -> None:
        """Read the items of versions 1 and 2."""
        is_first = self._file.version == 1
        while True:
            # cavern writes a loop's error here too, with a code of one byte in either version.
            if self._data.startswith(b"\x22", self._position):
                self._take(1 + _SKIPPED[3][0x22])
            code = self._numbers("<i")[0] if is_first else self._byte()
            if code == (-1 if is_first else 0):
                return
            if code == 4:
                self._pen = self._place()
            elif code == 5 and is_first:
                self._draw(0)
            elif code in (2, 3) and is_first and self._pen is not None:
                self._label = self._line()
                self._name_place(self._pen)
            elif 0x40 <= code < 0x80 and not is_first:
                self._label = self._line()
                self._name_place(self._place())
            elif code == 7 and not is_first:  # a long name, after its flags and its length
                self._edit(len(self._label), self._numbers("<BI")[1])
                self._name_place(self._place())
            elif 0x80 <= code < 0xC0 and not is_first:
                self._draw(code)
            else:
                raise self._damaged()

    def _items_with_trims(self) -> None:
        """Read the items of versions 3 to 7, in which items of their own shorten the name."""
        skipped = _SKIPPED[self._file.version]
        while (code := self._byte()) or self._label:
            if code == 0:
                self._label = b""
            elif code < 0x0F:  # drop 16 characters, and then all after the code'th dot from the end
                kept, *dropped = self._label[:-16].rsplit(b".", code)
                if len(dropped) < code:
                    raise self._damaged()
                self._label = kept + b"."
            elif code == 0x0F:
                self._pen = self._place()
            elif code < 0x20:
                self._edit(code - 0x0F, 0)
            elif code in skipped:
                self._take(skipped[code])
            elif 0x30 <= code < 0x34:
                self._append()
                self._section(code)
            elif 0x40 <= code < 0x80:
                self._append()
                self._name_place(self._place())
            elif 0x80 <= code < 0xC0:
                self._append()
                self._draw(code)
            else:
                raise self._damaged()

    def _items_with_edits(self) -> None:
        """Read the items of version 8, each of which brings its own change to the name."""
        skipped = _SKIPPED[self._file.version]
        style = None
        # The codes up to 4 set the style of surveying. The normal style, set twice, ends the file.
        while (code := self._byte()) or style != 0:
            if code <= 4:
                style = code
            elif code == 0x0F:
                self._pen = self._place()
            elif code in skipped:
                self._take(skipped[code])
            elif 0x30 <= code < 0x34:
                self._replace_end()
                self._section(code)
            elif 0x40 <= code < 0x80:
                if not code & 0x20:
                    self._replace_end()
                self._draw(code)
            elif code >= 0x80:
                self._replace_end()
                self._name_place(self._place())
            else:
                raise self._damaged()

    def _append(self) -> None:
        count = self._byte()
        if count == 0xFE:
            count += self._numbers("<H")[0]
        elif count == 0xFF:
            count = self._numbers("<I")[0]
        self._edit(0, count)

    def _replace_end(self) -> None:
        if packed := self._byte():
            self._edit(*divmod(packed, 16))
            return
        counts = []
        for _ in range(2):
            count = self._byte()
            counts.append(self._numbers("<I")[0] if count == 0xFF else count)
        self._edit(*counts)

    def _edit(self, dropped: int, added: int) -> None:
        """Drop some bytes from the end of the present name, and add the file's next ones."""
        kept = len(self._label) - dropped
        if kept < 0 or kept + added > _LONGEST_NAME:
            raise self._damaged()
        self._label = self._label[:kept] + self._take(added)

    def _draw(self, code: int) -> None:
        if self._pen is None:
            raise self._damaged()
        leg = Leg(self._pen, self._place(), code & (SURFACE | DUPLICATE | SPLAY))
        self._file.legs.append(leg)
        self._pen = leg.end

    def _name_place(self, place: Place) -> None:
        name = self._name()
        if name and self._file.stations.setdefault(name, place) != place:
            raise InputError(f"it has two places for the station {name:.80}")

    def _section(self, code: int) -> None:
        self._file.sections.append((self._name(), self._numbers("<4i" if code & 2 else "<4h")))

    def _name(self) -> str:
        label = self._label
        return label.decode() if label.isascii() else decode(label, self._path)

    def _place(self) -> Place:
        east, north, up = self._numbers("<3i")
        return east, north, up

    def _numbers(self, layout: str) -> tuple[int, ...]:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))

    def _byte(self) -> int:
        return self._take(1)[0]

    def _line(self) -> bytes:
        end = self._data.find(b"\n", self._position)
        return self._take((len(self._data) if end < 0 else end) + 1 - self._position)[:-1]

    def _take(self, count: int) -> bytes:
        start = self._position
        self._position += count
        if self._position > len(self._data):
            raise InputError(
                f"it is cut short: it ends after {len(self._data):,} bytes, before its closing "
                "mark. Copy it again, or run cavern again"
            )
        return self._data[start : self._position]

    def _damaged(self) -> InputError:
        return InputError(f"it is damaged near byte {self._position:,}. Run cavern again")
