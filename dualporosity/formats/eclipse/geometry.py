"""Approximate a deck's cells by a rectilinear grid, and warn of what does not fit.

The widths come from corner points (COORD, ZCORN), or else from DXV, DYV and DZV, or else from DX,
DY and DZ. Each row, column and layer takes the mean width of its cells.
"""

import warnings

import numpy as np

from dualporosity.errors import InputError, about
from dualporosity.formats.eclipse.deck import Deck

#: Differences up to this fraction of a cell's size are put down to rounding in the file.
_ROUNDING = 1e-2


def cell_widths(deck: Deck) -> list[np.ndarray | None]:
    """Return the widths along I, J and K in the deck's unit, or None where it gives none."""
    _check_orientation(deck)
    widths = [_from_sizes(deck, axis) for axis in range(3)]
    if "COORD" in deck.geometry:
        widths[:2] = _from_pillars(deck)
    if "ZCORN" in deck.geometry:
        widths[2] = _from_corners(deck)
    else:
        _check_tops(deck, widths[2])
    for axis, width in enumerate(widths):
        _warn_if_overruled(deck, axis, width)
    return widths


def gross_thickness(deck: Deck) -> np.ndarray | None:
    """Return each cell's own thickness, indexed [I, J, K], if the deck gives it."""
    nx, ny, nz = deck.shape
    if keyword := deck.geometry.get("ZCORN"):
        depths = keyword.numbers(8 * nx * ny * nz).reshape(nz, 2, ny, 2, nx, 2).mean(axis=(3, 5))
        return abs(depths[:, 1] - depths[:, 0]).T
    if keyword := deck.geometry.get("DZV"):
        return np.broadcast_to(keyword.numbers(nz), deck.shape)
    return _filled_downwards(deck, "DZ") if "DZ" in deck.arrays else None


def _filled_downwards(deck: Deck, name: str) -> np.ndarray:
    """Return DX, DY or DZ, in which a missing size is that of the cell above."""
    sizes = deck.arrays[name].copy()
    for layer in range(1, deck.shape[2]):
        np.copyto(sizes[..., layer], sizes[..., layer - 1], where=np.isnan(sizes[..., layer]))
    return sizes


def _from_sizes(deck: Deck, axis: int) -> np.ndarray | None:
    """Return the widths along one axis from DXV or DX, or their like for y and z."""
    name = f"D{'XYZ'[axis]}"
    if keyword := deck.geometry.get(f"{name}V"):
        return _checked(keyword.place, keyword.name, keyword.numbers(deck.shape[axis]))
    if name not in deck.arrays:
        return None
    place = deck.arrays.places[name]
    sizes = _checked(place, name, _filled_downwards(deck, name))
    sizes = np.moveaxis(sizes, axis, 0).reshape(deck.shape[axis], -1)
    if _varies(sizes, 1, sizes.mean()):
        _warn(place, f"{name} is not the same across each {('column', 'row', 'layer')[axis]}")
    return sizes.mean(axis=1)


def _warn_if_overruled(deck: Deck, axis: int, widths: np.ndarray | None) -> None:
    """Warn of a DX, DY or DZ that disagrees with a keyword that takes precedence over it."""
    name = f"D{'XYZ'[axis]}"
    corner_points = "ZCORN" if axis == 2 else "COORD"
    rivals = [other for other in (corner_points, f"{name}V") if other in deck.geometry]
    if widths is None or not rivals or name not in deck.arrays:
        return
    sizes = np.moveaxis(deck.arrays[name], axis, -1)
    if (abs(sizes - widths) > _ROUNDING * widths.mean()).any():
        warnings.warn(
            f"{deck.arrays.places[name]}: {name} has no effect, because {rivals[0]} gives the "
            f"cells other sizes. Remove one of the two, or list it in ignore",
            stacklevel=2,
        )


def _from_pillars(deck: Deck) -> list[np.ndarray]:
    """Return the widths along I and J from the pillars of COORD."""
    nx, ny, _ = deck.shape
    keyword = deck.geometry["COORD"]
    ends = keyword.numbers(6 * (nx + 1) * (ny + 1)).reshape(ny + 1, nx + 1, 2, 3)[..., :2]
    steps = [np.diff(ends, axis=1).transpose(1, 0, 2, 3), np.diff(ends, axis=0)]
    widths = [np.linalg.norm(step, axis=-1).mean(axis=(1, 2)) for step in steps]
    x, y = (_checked(keyword.place, "COORD", width).mean() for width in widths)
    if _varies(ends[..., 0], (0, 2), x) or _varies(ends[..., 1], (1, 2), y):
        _warn(keyword.place, "the pillars of COORD are not upright, or not in rows along x and y")
    elif steps[0][..., 0].min() < 0 or steps[1][..., 1].min() < 0:
        _warn(keyword.place, "in COORD, x falls as I grows, or y as J does")
    return widths


def _from_corners(deck: Deck) -> np.ndarray:
    """Return the layers' thicknesses from the corner depths of ZCORN."""
    nx, ny, nz = deck.shape
    keyword = deck.geometry["ZCORN"]
    depths = keyword.numbers(8 * nx * ny * nz).reshape(nz, 2, -1)
    tops, bottoms = depths.mean(axis=2).T
    upwards = (bottoms - tops).sum() < 0
    widths = _checked(keyword.place, "ZCORN", abs(bottoms - tops))
    gaps = abs(tops[1:] - bottoms[:-1]) > _ROUNDING * widths.mean()
    if upwards or gaps.any() or _varies(depths, 2, widths.mean()):
        _warn(keyword.place, "the layers of ZCORN are not flat, or not stacked from the top down")
    return widths


def _check_tops(deck: Deck, widths: np.ndarray | None) -> None:
    """Warn if DEPTHZ or TOPS shows layers that are not flat. `widths` are their thicknesses."""
    size = 0.0 if widths is None else widths.mean()
    keyword = deck.geometry.get("DEPTHZ")
    nodes = (deck.shape[0] + 1) * (deck.shape[1] + 1)
    if keyword and _varies(keyword.numbers(nodes), 0, size):
        _warn(keyword.place, "the layers of DEPTHZ are not flat")
    if "TOPS" in deck.arrays:
        tops = deck.arrays["TOPS"]
        # Less the layers above, every cell's top must give the same top of the grid.
        tops = tops[..., :1] if widths is None else tops - (np.cumsum(widths) - widths)
        if not np.isnan(tops).all() and _varies(tops[~np.isnan(tops)], 0, size):
            _warn(deck.arrays.places["TOPS"], "the layers of TOPS are not flat, or not stacked")


def _check_orientation(deck: Deck) -> None:
    """Warn if GDORIENT or MAPAXES reverses, turns or mirrors the grid."""
    record = deck.settings.get("GDORIENT")
    if record and ("DEC" in map(record.word, range(3)) or record.word(3) == "UP"):
        _warn(record.place, "GDORIENT reverses an axis")
    if (record := deck.settings.get("MAPAXES")) and record.items:
        with about(f"{record.place}: MAPAXES"):
            on_y, origin, on_x = np.reshape([record.number(n) for n in range(6)], (3, 2))
        (along_x, off_x), (off_y, along_y) = on_x - origin, on_y - origin
        if abs(off_x) > _ROUNDING * along_x or abs(off_y) > _ROUNDING * along_y:
            _warn(record.place, "MAPAXES turns or mirrors the grid")


def _checked(place: str, name: str, sizes: np.ndarray) -> np.ndarray:
    if not (np.isfinite(sizes).all() and sizes.min() >= 0 and sizes.max() > 0):
        raise InputError(f"{place}: {name} leaves a cell with no size, or with a negative one")
    return sizes


def _varies(values: np.ndarray, axis: int | tuple[int, ...], size: float) -> bool:
    """Tell whether values differ along an axis by more than the rounding of a cell's `size`."""
    return bool((np.ptp(values, axis=axis) > _ROUNDING * size).any())


def _warn(place: str, fault: str) -> None:
    warnings.warn(
        f"{place}: {fault}, but the cells are placed in a box, with I along x, J along y and K "
        "downwards, at their mean spacing. If that misplaces the rock, give a value for each cell "
        "of the mesh instead",
        stacklevel=3,
    )
