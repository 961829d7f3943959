"""Turn the stations and links of a cave or well survey into a clean graph.

Surveys repeat stations and links, and hold links of no length. Those are merged or dropped, while
messages keep naming points and links as the user gave them.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dualporosity.errors import InputError, about
from dualporosity.mesh.cells import components
from dualporosity.mesh.search import tree_of
from dualporosity.mesh.station_ids import StationIds, some_of, spelt

#: Stations closer than this fraction of the survey's extent are merged.
_MERGE_DISTANCE = 1e-9


class Survey:
    """The graph of one pipe or network. Points keep their given order and ids.

    Where points coincide, the links use only the first of them.

    Parameters
    ----------
    points
        The coordinates, in m, with shape (points, 2 or 3).
    links
        Pairs of ids or, without `ids`, of point numbers from 1. None joins the points in a chain.
    ids
        A number or a word for each point.

    Attributes
    ----------
    ids
        The name of each point in messages: its id, or else its number from 1.
    station
        For each point, the index of the first point at the same place.
    linked
        A mask of the points at whose place a link ends.
    link_count
        The number of links that were given.
    kept
        The indices of the given links that have a length, and do not repeat an earlier one.
    links
        The two stations of each kept link, with shape (kept links, 2).
    merged
        For a warning, a phrase about each kind of thing that was merged or left out.
    """

    def __init__(self, points: ArrayLike, links: Any, ids: Iterable[object] | None = None) -> None:
        self.points = _table(points, "points" if links is not None else "path", (2, 3), "point")
        count = len(self.points)
        chain = np.column_stack([np.arange(count - 1), np.arange(1, count)])
        self._has_ids = ids is not None
        self.ids = [str(n + 1) for n in range(count)] if ids is None else _listed_ids(ids, count)
        if len(bad := np.flatnonzero(~np.isfinite(self.points).all(axis=1))):
            raise InputError(f"point {self.ids[bad[0]]} has a value that is NaN or infinite")
        self._lookup = StationIds(self.ids)
        self._check_repeated_ids()
        self._given_links = chain if links is None else self._ends(links)
        self.link_count = len(self._given_links)

        self.station = _first_at_each_place(self.points)
        ends = self.station[self._given_links]
        _, firsts, twins = np.unique(
            np.sort(ends, axis=1) @ [count, 1], return_index=True, return_inverse=True
        )
        original = firsts[twins]  # the first link between the same two stations
        empty = ends[:, 0] == ends[:, 1]
        repeated = (original != np.arange(len(ends))) & ~empty
        self.kept = np.flatnonzero(~empty & ~repeated)
        self.links = ends[self.kept]
        if not len(self.links):
            raise InputError("it has no length: give at least two points at different places")

        copied = self.station != np.arange(count)
        self.linked = np.isin(self.station, self.links)
        found: dict[str, list[Any]] = {
            "repeated point(s) merged": [
                f"{self.ids[n]} into {self.ids[self.station[n]]}" for n in np.flatnonzero(copied)
            ],
            "repeated link(s) merged, with the values of the first": [
                f"{self._link_name(n)} into {original[n] + 1}" for n in np.flatnonzero(repeated)
            ],
            "link(s) of no length left out": list(map(self._link_name, np.flatnonzero(empty))),
            "point(s) on no link left out": [
                self.ids[n] for n in np.flatnonzero(~self.linked & ~copied)
            ],
        }
        self.merged = [
            f"{len(each)} {what} ({some_of(each)})" for what, each in found.items() if each
        ]

    def point(self, name: str | int, named: dict[str, int]) -> int:
        """Return the index of a point, given its id or a key of `named`, such as "start"."""
        if str(name) in named:
            return named[str(name)]
        point = self._lookup.find(name)
        if point is None and self._has_ids:
            raise InputError(f"no point has this id. {self._lookup.suggestion(name)}")
        if point is None:
            choices = [f"'{each}'" for each in named] + [f"1 to {len(self.points)}"]
            raise InputError(f"there is no such point. Give {', or '.join(choices)}")
        if not self.linked[point]:
            raise InputError("no link ends at this point")
        return point

    def link_values(self, **given: Any) -> dict[str, np.ndarray]:
        """Check a pipe's diameter, roughness, skin and casing, and return them for each kept link.

        Each is one value, a list with a value for each given link, or a mapping from points' ids.
        """
        found = {name: self.by_link(name, value) for name, value in given.items()}
        diameter, roughness, skin = found["diameter"], found["roughness"], found["skin"]
        rules = {
            "diameter": ((diameter > 1e-30) & (diameter < 1e30), "be positive"),
            "roughness": (
                (roughness >= 0) & (roughness <= diameter),
                "lie between 0 and the diameter",
            ),
            "skin": ((skin > -20) & (skin < 1e30), "be finite, and above -20"),
            "cased": (np.isin(found["cased"], (0, 1)), "be true or false"),
        }
        for name, (good, rule) in rules.items():
            if not good.all():
                link = good.argmin()
                varies = isinstance(given[name], Mapping) or np.ndim(given[name])
                which = f" of link {self._link_name(self.kept[link])}" if varies else ""
                raise InputError(f"the {name}{which} must {rule}, not {found[name][link]:g}")
        return found

    def by_link(self, name: str, value: Any) -> np.ndarray:
        """Return the setting `name` for each kept link, from any form that `link_values` takes."""
        if isinstance(value, Mapping):
            with about(name):
                return self._means_of_ends(value, may_be_negative=name == "skin")
        try:
            values = np.array(value if np.ndim(value) else float(value), float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, or a list of numbers") from None
        if values.shape not in [(), (self.link_count,)]:
            raise InputError(f"{name} has {values.size} values, for {self.link_count} links")
        return np.broadcast_to(values, self.link_count)[self.kept]

    def _means_of_ends(self, by_id: Mapping[Any, Any], may_be_negative: bool) -> np.ndarray:
        """Give each kept link the mean of the values at its two ends."""
        values = np.full(len(self.points), np.nan)
        for name, value in by_id.items():
            if (point := self._lookup.find(name)) is None:
                raise InputError(f"there is no point {name}. {self._lookup.suggestion(name)}")
            try:
                values[point] = value
            except (TypeError, ValueError):
                raise InputError(f"the value at point {name} must be a number") from None
            if values[point] < 0 and not may_be_negative:
                raise InputError(f"the value at point {name} is negative: {values[point]:g}")
        ends = self._given_links[self.kept]
        if lacking := [self.ids[n] for n in np.unique(ends[np.isnan(values[ends])])]:
            raise InputError(f"{len(lacking)} point(s) have no value ({some_of(lacking)})")
        return values[ends].mean(axis=1)

    def _link_name(self, link: int | np.integer) -> str:
        """Name a given link by its number and, if the points have ids, by those of its ends."""
        start, end = (self.ids[point] for point in self._given_links[link])
        return f"{link + 1} [{start} to {end}]" if self._has_ids else str(link + 1)

    def _check_repeated_ids(self) -> None:
        """Check that points with the same id are at the same place."""
        for point, first in self._lookup.repeats:
            if not np.array_equal(self.points[point], self.points[first]):
                raise InputError(
                    f"points {first + 1} and {point + 1} both have the id {self.ids[point]}, but "
                    "are at different places"
                )

    def _ends(self, links: Any) -> np.ndarray:
        """Return the indices of the points that links go from and to."""
        if not self._has_ids:
            return _numbered_ends(_table(links, "links", (2,), "link"), len(self.points))
        pairs = np.array(links, object)
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise InputError("links must be a list of links, each with 2 ids")
        ends = [self._lookup.find(name) for name in pairs.ravel()]
        if None in ends:
            link, end = divmod(ends.index(None), 2)
            name = pairs[link, end]
            raise InputError(
                f"link {link + 1} goes to {spelt(name)}, but no point has this id. "
                f"{self._lookup.suggestion(name)}"
            )
        return np.reshape(np.array(ends), (-1, 2))


def _first_at_each_place(points: np.ndarray) -> np.ndarray:
    """Return, for each point, the index of the first point that coincides with it."""
    distinct, copies = np.unique(points, axis=0, return_inverse=True)
    distance = _MERGE_DISTANCE * np.ptp(distinct, axis=0).max()
    close = tree_of(distinct)[0].query_pairs(distance, output_type="ndarray")
    labels = components(len(distinct), *close.T)[1][copies.ravel()]
    return np.unique(labels, return_index=True)[1][labels]


def _table(values: ArrayLike, name: str, widths: tuple[int, ...], row: str) -> np.ndarray:
    """Convert values to a 2D array with one of the `widths`. `name` and `row` word the error."""
    try:
        table = np.array(values, float)
    except (TypeError, ValueError):
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] not in widths or not len(table):
        count = " or ".join(map(str, widths))
        raise InputError(f"{name} must be a list of {row}s, each with {count} numbers")
    return table


def _numbered_ends(links: np.ndarray, count: int) -> np.ndarray:
    """Check links between points that are numbered from 1, and return them as indices from 0."""
    bad = (links != links.round()) | (links < 1) | (links > count)
    if bad.any():
        raise InputError(
            f"link {np.nonzero(bad)[0][0] + 1} goes to point {links[bad][0]:.10g}, but the points "
            f"are numbered from 1 to {count}"
        )
    return links.astype(int) - 1


def _listed_ids(ids: Iterable[object], count: int) -> list[str]:
    names = [spelt(each) for each in ids] if isinstance(ids, Iterable) else []
    if isinstance(ids, str) or len(names) != count:
        raise InputError(f"ids must be a list with a number or a word for each of {count} points")
    return names
