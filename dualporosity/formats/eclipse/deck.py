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
    """A deck's final arrays. Whatever else would change the flow is refused.

    Attributes:
        arrays: The values by cell.
        geometry: The keywords, such as ZCORN, whose data is not by cell.
        settings: The last record of each keyword that has just one.
        length: The metres in a unit of length, if the deck tells.
        taken: The arrays that properties have been taken from.
    """

    def __init__(self, path: Path, shape: Shape, ignored: Collection[str] = ()) -> None:
        self.path, self.shape, self.arrays = path, shape, Arrays(shape, ignored)
        self.geometry: dict[str, Keyword] = {}
        self.settings: dict[str, Record] = {}
        self.length: float | None = None
        self.taken: set[str] = set()
        self._unread: dict[str, str] = {}
        local = False
        for keyword in read_keywords(path):
            local &= keyword.name != "ENDFIN" and keyword.name not in known.SECTIONS
            if keyword.name in ignored:
                local |= keyword.name in known.LOCAL_GRIDS
            elif not local and keyword.section not in ignored:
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
        name, section = keyword.name, keyword.section
        if name in known.REFUSED:
            raise refusal(keyword.place, name, known.REFUSED[name])
        if name in known.SECTIONS:
            self._check_multipliers()  # those of EDIT multiply those of GRID
            self.arrays.end_box()
            if name == "RUNSPEC":  # so the deck is whole, and Eclipse's defaults hold
                self.length, self.arrays.region_set = known.SYSTEMS["METRIC"], "FLUXNUM"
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
        for name, (neutral, cause) in known.NEUTRAL_ARRAYS.items():
            if name in self.arrays:
                values = self.arrays[name]
                felt = (values != neutral) & self._matters(name)
                if felt.any():
                    found = f"is {values[felt][0]:g} in {cell_name(np.argwhere(felt)[0])}, and so"
                    raise refusal(self.arrays.places[name], name, f"{found} {cause}")

    def _matters(self, name: str) -> np.ndarray:
        """Mark the active cells and, for a multiplier of a face, those with one across it too."""
        active = (
            self.arrays["ACTNUM"] != 0 if "ACTNUM" in self.arrays else np.ones(self.shape, bool)
        )
        if name not in known.FACE_MULTIPLIERS:
            return active
        axis, low = known.FACE_MULTIPLIERS[name], name.endswith("-")
        across = np.roll(active, 1 if low else -1, axis)
        np.moveaxis(across, axis, 0)[0 if low else -1] = False
        return active & across


def refusal(place: str, name: str, cause: str) -> InputError:
    """Make the error for a keyword that changes the flow in a way that we cannot follow."""
    return InputError(f"{place}: {name} {cause}. {to_ignore(name)}")


def to_ignore(*names: str) -> str:
    """Return the sentence that tells how to leave keywords out of a deck."""
    listed = ", ".join(f'"{name}"' for name in names)
    return f"To go on without {'it' if len(names) == 1 else 'them'}, set ignore = [{listed}]"


def _require_neutral(name: str, record: Record) -> None:
    if name in known.REFUSED_RECORDS:
        raise refusal(record.place, name, known.REFUSED_RECORDS[name])
    index, neutral, cause = known.NEUTRAL_RECORDS[name]
    with about(f"{record.place}: {name}"):
        value = record.number(index, neutral)
    if value != neutral:
        raise refusal(record.place, name, cause)
