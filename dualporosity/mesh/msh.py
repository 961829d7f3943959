"""Parse Gmsh's MSH 2.2 and 4.1 formats, ASCII and binary.

PETSc's and Gmsh's readers can crash on a damaged file, and do not keep its cell order. meshio
confuses groups of different dimensions that share a name, and refuses partly tagged files.
"""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dualporosity.base.files import decode, plain_name, unicode_encoding
from dualporosity.errors import InputError

_SIMPLEX_DIMENSION = {15: 0, 1: 1, 2: 2, 4: 3}
_OTHER_SHAPES = {3: "quadrilaterals", 5: "hexahedra", 6: "prisms", 7: "pyramids"}
_SECTION = re.compile(rb"\s*\$(\w+)[ \t]*\r?\n")


@dataclass
class Block:
    """Elements of one dimension.

    `nodes` has the node tags of each, with shape (elements, dim + 1). `tags` has a row of physical
    tags for each.
    """

    dim: int
    nodes: np.ndarray
    tags: np.ndarray


@dataclass
class Contents:
    """The contents of an MSH file.

    `names` holds the names of physical groups, and `entities` the physical tags of each geometric
    entity of MSH 4.1. Both are keyed by (dimension, tag).
    """

    node_tags: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    points: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    blocks: list[Block] = field(default_factory=list)
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    entities: dict[tuple[int, int], np.ndarray] = field(default_factory=dict)


class _NumberReader:
    """Reads the numbers of one section in turn, whether they are text or binary.

    `order` is NumPy's byte order, or None for text, which is parsed as `text_type`. `size` is the
    length in bytes of the file's `size_t`.
    """

    def __init__(self, body: bytes, order: str | None, size: int, text_type: type) -> None:
        self.body = body
        self.order = order
        self.size = size
        self.at = 0
        if order is None:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                self.text: np.ndarray = np.fromstring(body, dtype=text_type, sep=" ")

    def take(self, count: int, code: str) -> np.ndarray:
        """Return the next numbers, whose type in a binary file has this NumPy code."""
        count = int(count)
        if count < 0:
            raise ValueError("negative count")
        if self.order is None:
            values = self.text[self.at : self.at + count].reshape(count)
            self.at += count
        else:
            values = np.frombuffer(self.body, self.order + code, count, self.at)
            self.at += values.nbytes
        return values.astype(float if code == "f8" else np.int64)

    def ints(self, count: int) -> np.ndarray:
        return self.take(count, "i4")

    def sizes(self, count: int) -> np.ndarray:
        return self.take(count, f"u{self.size}")

    def floats(self, count: int) -> np.ndarray:
        return self.take(count, "f8")


def as_utf8(raw: bytes, source: object) -> bytes:
    """Recode the text in an MSH file as UTF-8, and leave its binary numbers alone.

    If the encoding has to be guessed, a warning names `source`.
    """
    if unicode_encoding(raw) or b"\n" not in raw[:4096]:
        return decode(raw, source).encode()
    start, end = raw.find(b"$PhysicalNames"), raw.find(b"$EndPhysicalNames")
    if not 0 <= start < end or raw[start:end].isascii():
        return raw
    # The blank lines keep the file's line numbers in the warning.
    above = raw.count(b"\n", 0, start)
    names = decode(b"\n" * above + raw[start:end], source)[above:]
    return raw[:start] + names.encode() + raw[end:]


def parse(raw: bytes) -> Contents:
    """Parse the bytes of an MSH file whose text is UTF-8. Damage raises an `InputError`."""
    contents = Contents()
    version = ""
    order = None
    size = 8
    for name, body in _sections(raw):
        try:
            if name == "MeshFormat":
                version, order, size = _format(body)
            elif name == "PhysicalNames":
                lines = body.decode(errors="replace")
                for dim, tag, text in re.findall(r'(\d+)\s+(-?\d+)\s+"(.*)"', lines):
                    contents.names[int(dim), abs(int(tag))] = plain_name(text)
            elif name == "PartitionedEntities":
                raise InputError("the mesh is partitioned; save it from Gmsh in one piece")
            elif (version, name) == ("2", "Nodes"):
                _nodes_2(contents, body, order)
            elif (version, name) == ("2", "ParametricNodes"):
                _parametric_nodes_2(contents, body, order)
            elif (version, name) == ("2", "Elements"):
                _elements_2(contents, body, order)
            elif version == "4" and name in _READERS_4:
                text_type = np.int64 if name == "Elements" else float
                _READERS_4[name](contents, _NumberReader(body, order, size, text_type))
        except InputError:
            raise
        except (ValueError, IndexError, TypeError, OverflowError, Warning):
            raise InputError(f"its ${name} section is damaged") from None
    return contents


def _sections(raw: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield the name and the body of each section, from $Name to $EndName."""
    at = raw.find(b"$MeshFormat", 0, 65536)
    if at < 0:
        raise InputError("it is not a Gmsh mesh: it does not start with $MeshFormat")
    while start := _SECTION.match(raw, at):
        closing = b"$End" + start[1]
        end = raw.find(closing, start.end())
        if end < 0:
            raise InputError(f"it is truncated: it ends inside its ${start[1].decode()} section")
        yield start[1].decode(), raw[start.end() : end]
        at = end + len(closing)
    if raw[at:].strip(b" \t\r\n\x1a"):
        raise InputError(f"it is truncated or damaged after byte {at}")


def _format(body: bytes) -> tuple[str, str | None, int]:
    """Return the major version, the byte order (None for text), and the bytes of a `size_t`."""
    line, _, rest = body.lstrip().partition(b"\n")
    version, binary, size = line.decode().split()
    if version not in ("2", "2.0", "2.1", "2.2", "4.1"):
        raise InputError(f"MSH version {version} is not supported; save it as 2.2 or 4.1")
    order = "<" if rest.startswith(b"\x01") else ">"
    return version[0], order if int(binary) else None, int(size)


def _dimension(kind: int) -> int:
    """Return the dimension of one of Gmsh's element types, or refuse it if it is not supported."""
    if kind in _SIMPLEX_DIMENSION:
        return _SIMPLEX_DIMENSION[kind]
    if kind in _OTHER_SHAPES:
        raise InputError(
            f"it has {_OTHER_SHAPES[kind]}, but cells must be simplices (triangles or "
            "tetrahedra); remove Recombine from the geometry"
        )
    if 8 <= kind <= 140:
        raise InputError(
            f"second-order and higher-order elements (Gmsh type {kind}) are not supported; "
            "mesh with Mesh.ElementOrder = 1"
        )
    raise ValueError("unknown element type")


def _nodes_2(contents: Contents, body: bytes, order: str | None) -> None:
    """Read the $Nodes section of MSH 2.2: rows of a tag and three coordinates."""
    count, _, rest = body.lstrip().partition(b"\n")
    if order is None:
        table = _NumberReader(rest, None, 8, float).text.reshape(int(count), 4)
        contents.node_tags, contents.points = table[:, 0].astype(np.int64), table[:, 1:]
    else:
        record = np.dtype([("tag", order + "i4"), ("point", order + "f8", 3)])
        table = np.frombuffer(rest, record, int(count))
        contents.node_tags = table["tag"].astype(np.int64)
        contents.points = table["point"].astype(float)


def _parametric_nodes_2(contents: Contents, body: bytes, order: str | None) -> None:
    """Read the $ParametricNodes section of MSH 2.2.

    A row has a tag, three coordinates, and its entity's dimension and tag. The parameter u follows
    on a curve, and u and v on a surface.
    """
    line, _, rest = body.lstrip().partition(b"\n")
    # A binary row is taken as words of 4 bytes, of which a coordinate fills two.
    if order is None:
        values = _NumberReader(rest, None, 8, float).text
        words_per_float = 1
    else:
        values = np.frombuffer(rest, order + "i4", len(rest) // 4)
        words_per_float = 2
    dim_column = 1 + 3 * words_per_float
    left = int(line)
    at = 0
    runs = []
    while left > 0:
        dim = int(values[at + dim_column])
        if not 0 <= dim <= 3:
            raise ValueError("unknown dimension")
        width = dim_column + 2 + words_per_float * (dim % 3)
        rows = _leading_rows(values[at:], width, slice(dim_column, dim_column + 1), left)
        at += rows.size
        left -= len(rows)
        runs.append(rows[:, :dim_column])
    if at != len(values):
        raise ValueError("wrong count")
    table = np.concatenate(runs, dtype=values.dtype)
    points = table[:, 1:] if order is None else table[:, 1:].copy().view(order + "f8")
    contents.node_tags, contents.points = table[:, 0].astype(np.int64), points.astype(float)


def _elements_2(contents: Contents, body: bytes, order: str | None) -> None:
    """Read the $Elements section of MSH 2.2, in runs of elements of one type."""
    line, _, rest = body.lstrip().partition(b"\n")
    numbers = _NumberReader(rest, order, 8, np.int64)
    values = numbers.text if order is None else numbers.ints(len(rest) // 4)
    left = int(line)
    at = 0
    while left > 0:
        # Text rows start with (number, type, tags); binary runs with (type, count, tags).
        first, second, tags = (int(value) for value in values[at : at + 3])
        dim = _dimension(second if order is None else first)
        if tags < 0:
            raise ValueError("negative count")
        width = tags + dim + 1
        if order is None:
            rows = _leading_rows(values[at:], 3 + width, slice(1, 3), left)
        elif second == 1:
            rows = _leading_rows(values[at:], 4 + width, slice(0, 3), left)
        else:
            at += 3
            rows = values[at : at + second * (1 + width)].reshape(max(second, 1), 1 + width)
        at += rows.size
        left -= len(rows)
        physical = abs(rows[:, -width:][:, : min(tags, 1)])
        contents.blocks.append(Block(dim, rows[:, -dim - 1 :], physical))
    if at != len(values):
        raise ValueError("wrong count")


def _leading_rows(values: np.ndarray, width: int, key: slice, most: int) -> np.ndarray:
    """Return the leading rows of a flat array that agree with the first in the `key` columns.

    Rows differ in width, and their key columns decide it. This reads up to `most` like rows at
    once.
    """
    count = max(min(len(values) // width, most, 4096), 1)
    rows = values[: count * width].reshape(count, width)
    differs = (rows[:, key] != rows[0, key]).any(axis=1)
    return rows[: differs.argmax()] if differs.any() else rows


def _entities_4(contents: Contents, numbers: _NumberReader) -> None:
    """Read the physical tags in the $Entities section of MSH 4.1. Skip boxes and boundaries."""
    for dim, count in enumerate(numbers.sizes(4)):
        for _ in range(count):
            tag = int(numbers.ints(1)[0])
            numbers.floats(6 if dim else 3)
            contents.entities[dim, tag] = abs(numbers.ints(numbers.sizes(1)[0]))
            if dim:
                numbers.ints(numbers.sizes(1)[0])


def _nodes_4(contents: Contents, numbers: _NumberReader) -> None:
    """Read the $Nodes section of MSH 4.1, without any parametric coordinates."""
    tags, points = [contents.node_tags], [contents.points]
    for _ in range(numbers.sizes(4)[0]):
        dim, _, parametric = numbers.ints(3)
        count = numbers.sizes(1)[0]
        width = 3 + (dim if parametric else 0)
        tags.append(numbers.sizes(count))
        points.append(numbers.floats(count * width).reshape(count, width)[:, :3])
    contents.node_tags, contents.points = np.concatenate(tags), np.concatenate(points)


def _elements_4(contents: Contents, numbers: _NumberReader) -> None:
    """Read the $Elements section of MSH 4.1. Each element gets the physical tags of its entity."""
    for _ in range(numbers.sizes(4)[0]):
        _, entity, kind = (int(value) for value in numbers.ints(3))
        dim = _dimension(kind)
        count = numbers.sizes(1)[0]
        rows = numbers.sizes(count * (dim + 2)).reshape(count, dim + 2)
        tags = contents.entities.get((dim, entity), np.empty(0, int))
        contents.blocks.append(Block(dim, rows[:, 1:], np.broadcast_to(tags, (count, len(tags)))))


_READERS_4 = {"Entities": _entities_4, "Nodes": _nodes_4, "Elements": _elements_4}
