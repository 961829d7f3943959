"""Find where the screens of wells are open to the rock, and refuse wells that cannot be placed."""

import numpy as np
from scipy.spatial import KDTree

from dualporosity.errors import InputError
from dualporosity.mesh.data import place
from dualporosity.pipes.elements import FEWEST, gathered, hosts_at
from dualporosity.pipes.rock import Rock, mesh_extent
from dualporosity.pipes.well_values import WellValues

#: A gap in a screen, or an end beyond the rock, is round-off if it is below this share of its
#: length.
_NO_GAP = 1e-6


class Screens:
    """The `Links` of all wells. Making one is collective.

    In 3D, a well has an upward link for each stretch of its screen that lies in rock. In 2D it has
    one link, which runs through the thickness.

    Attributes:
        warnings: Which screens lie partly outside the rock.

    Raises:
        InputError: If a well or its screen misses the rock, or two wells are in one place.
    """

    most_elements = FEWEST
    #: Wells are watched by probes within a few cells, whose drawdown needs the wider Gaussian.
    breadth = 3.0

    def __init__(self, wells: WellValues, rock: Rock) -> None:
        self._wells = wells
        self.warnings: list[str] = []
        at = wells.places[:, :2]
        if rock.geometry.dim == 2:
            self._check_in_plane(rock)
            self.owner = np.arange(len(at))
            self.starts = at
            self.steps = np.zeros(at.shape)
            self.lengths = np.full(len(at), rock.layout.thickness)
        else:
            self.owner, bottoms, tops = self._open_stretches(rock)
            self.starts = np.column_stack([at[self.owner], bottoms])
            self.lengths = tops - bottoms
            self.steps = np.outer(self.lengths, [0, 0, 1])
        self.values = {
            "diameter": 2 * wells.radius[self.owner],
            "skin": wells.skin[self.owner],
            "cased": np.zeros(len(self.owner)),
        }
        self._check_apart()

    def describe(self, link: int, fraction: float) -> str:
        """Name the place at a fraction of a link in the user's terms, as a message's subject."""
        where = place(self.starts[link] + fraction * self.steps[link])
        return f"wells.{self._wells.names[self.owner[link]]}: the screen, at {where},"

    def _outside(self, well: int, rock: Rock) -> InputError:
        """Return the error for a well that meets no rock. This is collective."""
        low, high = mesh_extent(rock)
        at = self._wells.places[well, :2]
        message = f"wells.{self._wells.names[well]}: the well at {place(at)} lies outside the rock"
        if (at < low[:2]).any() or (at > high[:2]).any():
            return InputError(
                f"{message}, which reaches from {place(low[:2])} to {place(high[:2])} m"
            )
        return InputError(f"{message}: there is a conduit or no mesh at that place")

    def _check_in_plane(self, rock: Rock) -> None:
        wells = self._wells
        for well in np.flatnonzero(np.isfinite(wells.places[:, 2])):
            raise InputError(
                f"wells.{wells.names[well]}: a screen needs a 3D mesh. In 2D a well is open to the "
                "whole thickness, so leave the screen out"
            )
        found, _ = hosts_at(rock, wells.places[:, :2])
        for well in np.setdiff1d(np.arange(len(wells.names)), found):
            raise self._outside(well, rock)

    def _open_stretches(self, rock: Rock) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the well, the bottom and the top of each stretch of a screen that is in rock."""
        wells = self._wells
        (*_, low), (*_, high) = mesh_extent(rock)
        starts = np.column_stack([wells.places[:, :2], np.full(len(wells.names), low)])
        steps = np.broadcast_to([0.0, 0.0, high - low], starts.shape)
        numbers, cells, spans = rock.tree.cross(starts, steps)
        in_rock = rock.datum[cells] >= 0
        numbers, spans = gathered(rock, numbers[in_rock], spans[in_rock])
        order = np.lexsort((spans[:, 0], numbers))
        cuts = np.searchsorted(numbers[order], np.arange(1, len(starts)))
        stretches = []
        for well, crossings in enumerate(np.split(low + (high - low) * spans[order], cuts)):
            if not len(crossings):
                raise self._outside(well, rock)
            stretches.append(self._screened(well, _merged(crossings)))
        owner = np.repeat(np.arange(len(starts)), [len(own) for own in stretches])
        bottoms, tops = np.concatenate(stretches).T
        return owner, bottoms, tops

    def _screened(self, well: int, in_rock: np.ndarray) -> np.ndarray:
        """Clip the stretches of rock along a well, as rows of two elevations, to its screen."""
        name, (_, _, bottom, top) = self._wells.names[well], self._wells.places[well]
        clipped = np.clip(in_rock, bottom, top)
        lengths = np.diff(clipped)[:, 0]
        length = top - bottom if np.isfinite(top) else lengths.sum()
        is_open = lengths > _NO_GAP * length
        screen = f"its screen, from {bottom:g} to {top:g} m,"
        there = " and ".join(
            f"from {low:.6g} to {high:.6g} m" for low, high in in_rock.round(6) + 0
        )
        if not is_open.any():
            raise InputError(
                f"wells.{name}: {screen} misses the rock, which lies {there} at that place. A "
                "screen's ends are elevations, and not depths"
            )
        if lengths.sum() < (1 - 10 * _NO_GAP) * length:
            self.warnings.append(
                f"wells.{name} is open over {lengths.sum():.6g} m only: {screen} lies partly "
                f"outside the rock, which lies {there} at that place"
            )
        return clipped[is_open]

    def _check_apart(self) -> None:
        """Refuse two wells whose bores overlap where both are open."""
        wells = self._wells
        at = self.starts[:, :2]
        radii = wells.radius[self.owner]
        bottoms = self.starts[:, 2:].sum(axis=1)
        tops = bottoms + self.lengths
        for first, second in sorted(KDTree(at).query_pairs(2 * radii.max())):
            distance = np.linalg.norm(at[first] - at[second])
            shared = min(tops[first], tops[second]) - max(bottoms[first], bottoms[second])
            if distance < radii[first] + radii[second] and shared > _NO_GAP * self.lengths[first]:
                names = (f"wells.{wells.names[self.owner[link]]}" for link in (first, second))
                raise InputError(
                    f"{' and '.join(names)} are in one place, {place(at[first])}: their axes are "
                    f"{distance:.3g} m apart, which is less than their radii together"
                )


def _merged(intervals: np.ndarray) -> np.ndarray:
    """Merge the intervals that touch or overlap, given rows of two ends that are sorted."""
    reached = np.maximum.accumulate(intervals[:, 1])
    has_gap = intervals[1:, 0] > reached[:-1] + _NO_GAP * (reached[-1] - intervals[0, 0])
    return np.column_stack(
        [intervals[np.append(True, has_gap), 0], reached[np.append(has_gap, True)]]
    )
