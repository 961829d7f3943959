"""Take one property of the rock from a deck, and sample it at the centres of a mesh's cells.

The deck's net-to-gross ratios and inactive cells are applied as Eclipse applies them.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from dualporosity.errors import InputError, about, suggestion
from dualporosity.formats.arrays import grid_cells
from dualporosity.formats.eclipse import keywords as known
from dualporosity.formats.eclipse.deck import Deck, refusal
from dualporosity.formats.eclipse.edits import Shape, cell_name
from dualporosity.formats.eclipse.geometry import cell_widths, gross_thickness

#: A zero permeability or storage is replaced by this fraction of the smallest positive value,
#: because an exact zero would make the equations singular.
SHUT = 1e-12


class Kind(Enum):
    """Which of Eclipse's rules apply to a property."""

    #: Taken from PERMX, PERMY and PERMZ by default. Otherwise it is treated as `CONDUCTING`.
    PERMEABILITY = auto()
    #: Net-to-gross multiplies its horizontal components, and it must be positive.
    CONDUCTING = auto()
    #: Net-to-gross multiplies it, as it does a pore volume, and it must not be negative.
    STORING = auto()
    #: Taken as it is.
    PLAIN = auto()


@dataclass
class Property:
    """One property on a deck's grid, in the deck's unit.

    Attributes
    ----------
    values
        Indexed by [I, J, K, component]. They are finite in inactive cells.
    inactive
        Marks the inactive cells, by [I, J, K].
    sources
        For each component, the file and line of its array, and that array's name.
    axes
        The grid's axis that lies along each of the mesh's axes.
    widths
        The cells' widths along I, J and K, where the deck gives them.
    lengths
        The lengths, in metres, that the unit of those widths may have.
    shut
        The small value that stands for zero. It is None for `Kind.PLAIN`.
    """

    values: np.ndarray
    inactive: np.ndarray
    sources: list[tuple[str, str]]
    axes: list[int]
    widths: list[np.ndarray | None]
    lengths: list[float]
    shut: float | None

    def sample(self, bounds: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values at `points`, and a mask of the points that lie in inactive cells.

        The grid is stretched to fill `bounds`, of shape (dim, 2). `points` has the shape (n, dim).
        """
        widths = []
        for axis in self.axes:
            given = self.widths[axis]
            width = np.ones(self.inactive.shape[axis]) if given is None else given
            widths.append(width[::-1] if axis == 2 else width)
        index = np.zeros((3, len(points)), int)
        index[self.axes] = grid_cells(widths, bounds, points)
        if 2 in self.axes:  # K counts layers from the top down
            index[2] = self.inactive.shape[2] - 1 - index[2]
        values = self.values[tuple(index)]
        faulty = ~np.isfinite(values) | ((values < 0) & (self.shut is not None))
        if faulty.any():
            point, component = np.argwhere(faulty)[0]
            place, name = self.sources[component]
            value = values[point, component]
            fault = f"is negative, {value:g}," if np.isfinite(value) else "has no finite value"
            raise InputError(f"{place}: {name} {fault} in {cell_name(index[:, point])}")
        if values.shape[1] == 1:
            values = values[:, 0]
        return values, self.inactive[tuple(index)]

    def misfit(self, bounds: np.ndarray) -> str | None:
        """Say how the deck's size differs from `bounds`, or return None if it is within 1%."""
        sizes = {
            "xyz"[n]: (width.sum(), bounds[n, 1] - bounds[n, 0])
            for n, axis in enumerate(self.axes)
            if (width := self.widths[axis]) is not None and len(width) > 1
        }
        for length in self.lengths:
            if all(abs(own * length - mesh) <= 0.01 * mesh for own, mesh in sizes.values()):
                return None
        own, mesh = (" by ".join(f"{pair[n]:.6g}" for pair in sizes.values()) for n in (0, 1))
        return (
            f"measures {own} along {' and '.join(sizes)}, but is stretched to the mesh's {mesh} m"
        )


def read_property(deck: Deck, keywords: Sequence[str], dim: int, kind: Kind) -> Property:
    """Take one property from a deck, for a mesh of dimension `dim`.

    `keywords` names an array for each component, in capitals. It may be empty for a permeability.
    """
    with about(deck.path):
        axes = _axes(deck.shape, dim)
        names = _names(deck, keywords, axes, kind)
    deck.taken.update(names)
    widths = cell_widths(deck)
    net_to_gross = _net_to_gross(deck)
    inactive = _inactive(deck, net_to_gross)
    _check_pinch(deck, inactive, widths[2])
    values = np.stack([deck.arrays[name] for name in names], axis=-1)
    net = net_to_gross[..., None]
    conducts = kind in (Kind.PERMEABILITY, Kind.CONDUCTING)
    if kind is Kind.STORING:
        values = values * net
    elif conducts and (net != 1)[~inactive].any():
        if len(names) not in (1, dim):
            raise InputError(f"{deck.path}: keyword must name one array, or {dim}")
        # The thin beds that NTG leaves out lie flat, so that only horizontal flow misses them.
        values = values * np.where(np.array(axes) == 2, 1, net)
    usable = np.isfinite(values) & ~inactive[..., None]
    sources = [(deck.arrays.places[name], name) for name in names]
    sources *= values.shape[-1] // len(names)
    least = values[usable].min() if usable.any() else 0.0
    shut = None
    if kind is not Kind.PLAIN:
        positive = values[usable & (values > 0)]
        if conducts and not positive.size:
            raise InputError(f"{': '.join(sources[0])} is not positive in any active cell")
        least = shut = SHUT * positive.min() if positive.size else 0.0
        if conducts:
            _replace_zeros(values, usable, sources, shut)
    values[inactive] = least
    lengths = [deck.length] if deck.length else list(known.GRID_UNITS.values())
    return Property(values, inactive, sources, axes, widths, lengths, shut)


def _axes(shape: Shape, dim: int) -> list[int]:
    """Return the grid's axes that lie along the mesh's. A 2D mesh drops one with a single cell."""
    axes = [0, 1, 2]
    if dim == 2:
        thin = [axis for axis in (2, 1, 0) if shape[axis] == 1]
        if not thin:
            raise InputError("on a 2D mesh, one of the grid's three counts must be 1")
        axes.remove(1 if thin[:2] == [2, 1] else thin[0])
    return axes


def _names(deck: Deck, keywords: Sequence[str], axes: list[int], kind: Kind) -> list[str]:
    """Return the names of the arrays to take, and check that the deck has them."""
    names = list(keywords)
    if not names and kind is Kind.PERMEABILITY:
        is_isotropic = set(deck.arrays) & set(known.PERMEABILITIES) == {"PERMX"}
        names = ["PERMX"] if is_isotropic else [known.PERMEABILITIES[axis] for axis in axes]
    for name in names or ["..."]:
        if name not in deck.arrays:
            raise InputError(
                f"it has no keyword {name}; set keyword. {suggestion(name, deck.arrays)}"
            )
    return names


def _net_to_gross(deck: Deck) -> np.ndarray:
    """Return the share of each cell's thickness that conducts: NTG, or DZNET over the whole."""
    if "DZNET" not in deck.arrays:
        return deck.arrays["NTG"]
    place, net = deck.arrays.places["DZNET"], deck.arrays["DZNET"]
    gross = gross_thickness(deck)
    if gross is None:
        raise refusal(place, "DZNET", "needs the cells' whole thickness, from DZ, DZV or ZCORN")
    given = ~np.isnan(net) & (gross > 0)
    ratio = np.divide(net, gross, out=deck.arrays["NTG"].copy(), where=given)
    if "NTG" in deck.arrays:
        differs = ~np.isclose(ratio, deck.arrays["NTG"], rtol=1e-3, atol=0)
        for cell in np.argwhere(differs & (deck.arrays["ACTNUM"] != 0))[:1]:
            raise InputError(
                f"{place}: DZNET gives {cell_name(cell)} a net-to-gross ratio of "
                f"{ratio[tuple(cell)]:g}, but NTG gives {deck.arrays['NTG'][tuple(cell)]:g}. "
                'Choose one, with ignore = ["NTG"] or ignore = ["DZNET"]'
            )
    return ratio


def _inactive(deck: Deck, net: np.ndarray) -> np.ndarray:
    """Mark the cells that Eclipse leaves out: by ACTNUM, or for having no pore volume."""
    flags = deck.arrays["ACTNUM"]
    for cell in np.argwhere((flags != 0) & (flags != 1))[:1]:
        cause = f"must be 0 or 1, but is {flags[tuple(cell)]:g} in {cell_name(cell)}"
        raise refusal(deck.arrays.places["ACTNUM"], "ACTNUM", cause)
    inactive = flags == 0
    net_name = "DZNET" if "DZNET" in deck.arrays else "NTG"
    for cell in np.argwhere(~inactive & ~((net >= 0) & (net < np.inf)))[:1]:
        cause = f"gives {cell_name(cell)} a net-to-gross ratio of {net[tuple(cell)]:g}"
        raise refusal(deck.arrays.places[net_name], net_name, f"{cause}, which is no fraction")
    for name in ("NTG", "DZNET", "PORO"):
        if (empty := (deck.arrays[name] == 0) & ~inactive).any():
            warnings.warn(
                f"{deck.arrays.places[name]}: {name} is 0 in {empty.sum():,} cell(s), which are "
                f"therefore inactive, as in Eclipse. Set ACTNUM to 0 there or, if they should "
                f'conduct, set ignore = ["{name}"]',
                stacklevel=2,
            )
            inactive |= empty
    if inactive.all():
        raise InputError(f"{deck.path}: every cell is inactive")
    return inactive


def _check_pinch(deck: Deck, inactive: np.ndarray, thickness: np.ndarray | None) -> None:
    """Refuse PINCH if it could join active cells across an inactive one."""
    if (record := deck.settings.get("PINCH")) is None:
        return
    with about(f"{record.place}: PINCH"):
        threshold = record.number(0, 0.001)
    above = np.logical_or.accumulate(~inactive, axis=2)
    below = np.logical_or.accumulate(~inactive[..., ::-1], axis=2)[..., ::-1]
    # A layer with no thickness holds no cell of the mesh, so its neighbours touch as they should.
    thin = True if thickness is None else (thickness > 0) & (thickness <= threshold)
    for cell in np.argwhere(inactive & above & below & thin)[:1]:
        cause = f"may join the cells above and below the inactive {cell_name(cell)}"
        raise refusal(record.place, "PINCH", f"{cause}, which is not supported")


def _replace_zeros(
    values: np.ndarray, usable: np.ndarray, sources: list[tuple[str, str]], shut: float
) -> None:
    """Replace the zeros in active cells by `shut`, in place, with a warning."""
    zero = usable & (values == 0)
    if zero.any():
        place, name = sources[zero.any(axis=(0, 1, 2)).argmax()]
        warnings.warn(
            f"{place}: {name} is 0 in active cells. Each of the {zero.sum():,} zero(s) is taken "
            f"as {shut:.3g}, which is {SHUT:g} of the smallest other value, so that it all but "
            "stops the flow. Set a floor with MINVALUE if these cells should conduct, or if the "
            "solver stalls",
            stacklevel=2,
        )
        values[zero] = shut
