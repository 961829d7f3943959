"""Work through an Eclipse deck, to the arrays that a simulator would end up with.

We read decks ourselves, because neither reader on PyPI fits, and both are large GPL binaries.
resdata's `read_grdecl` picks one array out of a file, and silently drops every edit. OPM's
`EclipseState` applies the edits, but only to a whole deck with its geometry, which an include file
lacks. It also stops at a keyword of the user's own. Where the rules are subtle, we follow OPM.
"""

import warnings
from collections.abc import Collection
from pathlib import Path

import numpy as np

from dualporosity.errors import InputError, about
from dualporosity.formats.eclipse import keywords as known
from dualporosity.formats.eclipse.edits import Arrays, Shape, cell_name
from dualporosity.formats.eclipse.syntax import Keyword, Record, read_keywords


class Deck:
    """The arrays of a deck after all its edits. A keyword that changes the flow otherwise is
    refused.

    `shape` is the grid's (nx, ny, nz). `ignored` names keywords and sections to leave out.

    Attributes
    ----------
    arrays
        The arrays that have a value for each cell.
    geometry
        The keywords, such as ZCORN, whose data is not by cell.
    settings
        The last record of each keyword that has just one.
    length
        The deck's unit of length in metres, or None if it does not state one.
    taken
        The names of the arrays that `read_property` has taken.
    """

    def __init__(self, path: Path, shape: Shape, ignored: Collection[str] = ()) -> None:
        self.path = path
        self.shape = shape
        self.arrays = Arrays(shape, ignored)
        self.geometry: dict[str, Keyword] = {}
        self.settings: dict[str, Record] = {}
        self.length: float | None = None
        self.taken: set[str] = set()
        #: The first place in each section whose data is passed over, for the warning.
        self._unread: dict[str, str] = {}
        in_local_grid = False
        for keyword in read_keywords(path):
            if keyword.name == "ENDFIN" or keyword.name in known.SECTIONS:
                in_local_grid = False
            if keyword.name in ignored:
                in_local_grid |= keyword.name in known.LOCAL_GRIDS
            elif not in_local_grid and keyword.section not in ignored:
                self._apply(keyword)
        self._check_multipliers()
        if "GRIDUNIT" in self.settings:
            self.length = known.GRID_UNITS.get(self.settings["GRIDUNIT"].word(0) or "METRES")
        if self._unread:
            warnings.warn(
                f"{next(iter(self._unread.values()))}: the fluids, wells and initial state in "
                f"{', '.join(self._unread)} are not read. Give them in the case file. "
                f"{to_ignore(*self._unread)}",
                stacklevel=2,
            )

    def _apply(self, keyword: Keyword) -> None:
        """Let one keyword act on what has been read so far, or refuse it."""
        name, section = keyword.name, keyword.section
        if name in known.REFUSED:
            raise refusal(keyword.place, name, known.REFUSED[name])
        if name in known.SECTIONS:
            self._check_multipliers()  # those of EDIT multiply those of GRID
            self.arrays.end_box()
            if name == "RUNSPEC":  # so the deck is whole, and Eclipse's defaults hold
                self.length = known.SYSTEMS["METRIC"]
                self.arrays.region_set = "FLUXNUM"
        elif name in known.SYSTEMS and section not in known.LATER_SECTIONS:
            self.length = known.SYSTEMS[name]
        elif name == "ENDBOX":
            self.arrays.end_box()
        elif name in known.GEOMETRY:
            self.geometry[name] = keyword
        elif name in known.BOX_EDITS | known.REGION_EDITS:
            self._edit(keyword)
        elif name in known.LISTS:
            for record in keyword.records:
                _require_neutral(name, record)
        elif name in known.ONE_RECORD:
            self._setting(name, keyword.records[0])
        elif name in known.ARRAYS or name not in known.KNOWN:
            self._array(keyword)

    def _array(self, keyword: Keyword) -> None:
        """Store a keyword's data if it is an array by cell, or else warn that it is unread."""
        is_array = self.arrays.assign(keyword)
        if is_array or keyword.name in known.ARRAYS or keyword.section == "RUNSPEC":
            return
        if keyword.section in ("PROPS", "SOLUTION", "SCHEDULE"):
            self._unread.setdefault(keyword.section, keyword.place)
        elif keyword.section not in known.LATER_SECTIONS:
            warnings.warn(
                f"{keyword.place}: {keyword.name} is neither a keyword that is read nor an array "
                "with a value for each cell, so it has no effect. Check its spelling, and that "
                f"the flow does not depend on it. {to_ignore(keyword.name)}",
                stacklevel=2,
            )

    def _edit(self, keyword: Keyword) -> None:
        box = self.arrays.box
        for record in keyword.records:
            box = self.arrays.edit(keyword, record, box)

    def _setting(self, name: str, record: Record) -> None:
        """Apply or check a keyword that has a single record."""
        self.settings[name] = record
        with about(f"{record.place}: {name}"):
            if name == "BOX":
                self.arrays.start_box(record)
            elif name == "GRIDOPTS":
                self.arrays.region_set = "MULTNUM" if record.whole(1, 0) > 0 else "FLUXNUM"
            elif name in ("DIMENS", "SPECGRID"):
                shape = [record.whole(axis, 1) for axis in range(3)]
                if shape != list(self.shape):
                    raise InputError(f"the deck's grid is {shape}, but grid = {list(self.shape)}")
                if record.word(4) == "T":
                    raise InputError("the grid is radial, and only Cartesian ones are read")
            threshold = record.number(0, 0.0) if name in ("MINPV", "MINPORV") else 0.0
        if threshold > known.LEAST_PORE_VOLUME[0]:
            raise refusal(record.place, name, known.LEAST_PORE_VOLUME[1])

    def _check_multipliers(self) -> None:
        """Refuse an array such as MULTX that differs from its neutral value where that matters."""
        for name, (neutral, cause) in known.NEUTRAL_ARRAYS.items():
            if name in self.arrays:
                values = self.arrays[name]
                acting = (values != neutral) & self._cells_affected_by(name)
                if acting.any():
                    cell = cell_name(np.argwhere(acting)[0])
                    found = f"is {values[acting][0]:g} in {cell}, and so"
                    raise refusal(self.arrays.places[name], name, f"{found} {cause}")

    def _cells_affected_by(self, name: str) -> np.ndarray:
        """Mark the active cells. For a multiplier of faces, the cell across the face must be active
        too.
        """
        active = (
            self.arrays["ACTNUM"] != 0 if "ACTNUM" in self.arrays else np.ones(self.shape, bool)
        )
        if name not in known.FACE_MULTIPLIERS:
            return active
        axis = known.FACE_MULTIPLIERS[name]
        low = name.endswith("-")
        across = np.roll(active, 1 if low else -1, axis)
        np.moveaxis(across, axis, 0)[0 if low else -1] = False
        return active & across


def refusal(place: str, name: str, cause: str) -> InputError:
    """Return the error for a keyword that changes the flow in a way that we cannot follow."""
    return InputError(f"{place}: {name} {cause}. {to_ignore(name)}")


def to_ignore(*names: str) -> str:
    """Return the sentence that tells how to leave keywords out of a deck."""
    listed = ", ".join(f'"{name}"' for name in names)
    return f"To go on without {'it' if len(names) == 1 else 'them'}, set ignore = [{listed}]"


def _require_neutral(name: str, record: Record) -> None:
    """Refuse a record of a keyword such as MULTFLT, unless it has no effect."""
    if name in known.REFUSED_RECORDS:
        raise refusal(record.place, name, known.REFUSED_RECORDS[name])
    index, neutral, cause = known.NEUTRAL_RECORDS[name]
    with about(f"{record.place}: {name}"):
        value = record.number(index, neutral)
    if value != neutral:
        raise refusal(record.place, name, cause)
