"""Pack a table that grows during a run, as gzipped JSON Lines.

Every checkpoint holds the whole history. Encoding it afresh each time would cost the square of the
run's length, so a `Journal` keeps its compressor open and feeds it only the new rows.
"""

import copy
import gzip
import json
import zlib
from typing import Any

Rows = list[dict[str, Any]]


class Journal:
    """The packed form of one table, which is extended as the table grows."""

    def __init__(self) -> None:
        self._start()

    def _start(self) -> None:
        self._rows: Rows = []
        self._compressor = zlib.compressobj(1, wbits=31)  # 31 selects gzip's header
        self._packed = bytearray()

    def packed(self, rows: Rows) -> bytes:
        """Return all the rows as a gzip file. If an earlier row has changed, start afresh."""
        try:
            unchanged = rows[: len(self._rows)] == self._rows
        except ValueError:  # a row holds an array, which JSON will refuse in plainer words
            unchanged = False
        if not unchanged:
            self._start()
        for row in rows[len(self._rows) :]:
            self._packed += self._compressor.compress(f"{json.dumps(row)}\n".encode())
            self._rows.append(copy.deepcopy(row))
        return b"".join([self._packed, self._compressor.copy().flush()])


def unpacked(packed: bytes) -> Rows:
    """Return the rows that `Journal.packed` was given. The bytes may be padded with zeros."""
    return [json.loads(line) for line in gzip.decompress(packed).splitlines()]
