"""Read text in the encodings that editors and loggers use, and replace files atomically.

Text is taken as Unicode where it is valid, and else as Windows-1252, with a warning. A file is
written under a scratch name and then renamed, so that a crash leaves the old one whole. Nothing
here is collective.
"""

import codecs
import os
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dualporosity.errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
#: Python's "surrogateescape" turns each byte that is not UTF-8 into one of these characters.
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(0x80, 0x100)}


def read_bytes(path: Path) -> bytes:
    """Return the bytes of a file, or raise an `InputError` that says why it cannot be read."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"cannot read {str(path)!r}: {error}") from None


def unicode_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark or UTF-16's zero bytes show, or else None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    if raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return None


def decode(raw: bytes, source: object = "an input file") -> str:
    """Return bytes as text, with Unix line ends.

    Bytes that are not valid Unicode are read as Windows-1252, with a warning that names `source`.
    """
    encoding = unicode_encoding(raw) or "utf-8"
    try:
        return _with_unix_line_ends(raw.decode(encoding))
    except UnicodeDecodeError:
        text, guess = _decode_invalid(raw, encoding)
    if guess:
        warnings.warn(f"{source} {guess}. Save the file as UTF-8", stacklevel=2)
    return text


def _decode_invalid(raw: bytes, encoding: str) -> tuple[str, str | None]:
    """Decode bytes that are not valid in their encoding.

    Return the text, and a phrase for the warning that says how it was read. The phrase is None for
    binary data, which has zero bytes.
    """
    if not encoding.startswith("utf-8"):
        guess = f"is damaged {encoding.upper()}, and was read as that with \ufffd for each fault"
        return _with_unix_line_ends(raw.decode(encoding, "replace")), guess
    escaped = _with_unix_line_ends(raw.decode(encoding, "surrogateescape"))
    text = escaped.translate(_WINDOWS_1252)
    if "\0" in text:
        return text, None
    valid = _ESCAPED_BYTE.split(escaped, maxsplit=1)[0]  # up to the first byte that is not UTF-8
    lines = valid.split("\n")
    sample = lines[-1][-20:] + text[len(valid) : len(valid) + 20].partition("\n")[0]
    guess = "is not Unicode, and was read as Windows-1252 (cp1252)"
    if encoding == "utf-8-sig" or not _ESCAPED_BYTE.sub("", escaped).isascii():
        guess = "is UTF-8 but for some bytes, which were read as Windows-1252 (cp1252)"
    return text, f"{guess}: line {len(lines)} has {sample.strip()!r}"


def _with_unix_line_ends(text: str) -> str:
    """Convert Windows and old Mac line ends, and drop DOS's end-of-file mark."""
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_text(path: Path) -> str:
    """Read a text file in any of the encodings that `decode` knows."""
    return decode(read_bytes(path), path)


def plain_name(name: object) -> str:
    """Return a name in Unicode's form NFC, so that an accent compares equal however it is typed."""
    return unicodedata.normalize("NFC", str(name))


@contextmanager
def replacing(path: Path, tag: str = "", sync: bool = True) -> Iterator[Path]:
    """Yield a scratch path, and rename it to `path` if the block ends without an error.

    `tag` goes into the scratch name, to keep concurrent writers apart. With `sync`, the data is
    flushed to the disk before the rename.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}{tag}.part")
    try:
        yield scratch
        if sync:
            to_disk(scratch)
        scratch.replace(path)
    except BaseException:
        scratch.unlink(missing_ok=True)
        raise


def to_disk(path: Path) -> None:
    """Flush a file to the disk, so that it would outlast a loss of power."""
    with open(path, "r+b", buffering=0) as file:
        os.fsync(file.fileno())


def write_text(path: Path, text: str) -> None:
    """Replace a file atomically with UTF-8 text."""
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
