"""Cut links into elements, each in one kind of rock and shorter than its cells."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dualporosity.base.parallel import large
from dualporosity.errors import InputError
from dualporosity.pipes.crossings import expanded
from dualporosity.pipes.rock import Rock
from dualporosity.pipes.walls import Walls

#: A link may leave the mesh by this share of a cell, as rounded coordinates make it do.
_MARGIN = 1e-6
#: Less of a cell than this is no crossing, and a mobility that changes less than this is even.
_SLIVER, _EVEN = 1e-4, 0.05


@dataclass
class Elements:
    """Stretches of links, each with one inflow. They are the same on all ranks.

    Attributes:
        link: The link that each is a part of.
        span: The shares of its link at which it starts and stops.
        host: The `CELL` record of the cell that holds its middle.
    """

    link: np.ndarray
    span: np.ndarray
    host: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Elements":
        return Elements(self.link[rows], self.span[rows], self.host[rows])


def cut(
    rock: Rock,
    walls: Walls,
    starts: np.ndarray,
    steps: np.ndarray,
    longest: np.ndarray,
    degree: int,
    outside: Callable[[int, float], str],
) -> Elements:
    """Cut each link, into elements of at most its `longest`. `outside` words a place on one."""
    pieces = _hosted(rock, starts, steps, outside)
    lengths = np.linalg.norm(steps, axis=1)[pieces.link]
    corners = pieces.host["corners"][..., : starts.shape[1]]
    along = np.einsum("pij,pj->pi", corners - corners[:, :1], steps[pieces.link])
    extents, shares = np.ptp(along, axis=1) / lengths, np.diff(pieces.span)[:, 0]
    kept = (shares * lengths > _SLIVER * extents) | (shares > 1e-2)
    pieces, lengths, extents = pieces[kept], lengths[kept], extents[kept]
    first = np.diff(pieces.link, prepend=-1) > 0
    pieces.span[:, 0] *= ~first
    pieces.span[:, 1] = np.where(np.roll(first, -1), 1, np.roll(pieces.span[:, 0], -1))

    host, before = pieces.host, np.roll(pieces.host, 1)
    breaks = first | (host["datum"] != before["datum"])
    breaks |= abs(host["mobility"] - before["mobility"]) > _EVEN * before["mobility"]
    breaks |= _starts_at_fault(pieces, walls, starts, steps)
    needed = np.diff(pieces.span)[:, 0] * lengths
    needed /= np.minimum(extents / degree, longest[pieces.link])
    sums, heads = np.append(0, np.cumsum(needed)), np.flatnonzero(breaks)
    tails = np.append(heads[1:], len(needed)) - 1
    counts = np.maximum(np.ceil(sums[tails + 1] - sums[heads] - 0.0123), 1).astype(int)
    run, within = expanded(counts)

    def located(share: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the piece and the place, at a share of each element."""
        low, high = sums[heads[run]], sums[tails[run] + 1]
        wanted = low + (high - low) * (within + share) / counts[run]
        piece = np.clip(np.searchsorted(sums, wanted) - 1, heads[run], tails[run])
        start, stop = pieces.span[piece].T
        return piece, start + (stop - start) * (wanted - sums[piece]) / needed[piece]

    elements = pieces[located(0.5 + 1e-3 / np.pi)[0]]
    begins = np.where(within == 0, pieces.span[heads[run], 0], located(0)[1])
    last = np.diff(elements.link, append=len(starts)) > 0
    elements.span = np.column_stack([begins, np.where(last, 1, np.roll(begins, -1))])
    return elements


def _hosted(
    rock: Rock, starts: np.ndarray, steps: np.ndarray, outside: Callable[[int, float], str]
) -> Elements:
    """Cut links wherever they meet a facet. Between cells, the more permeable one hosts."""
    links, cells, spans = rock.tree.cross(starts, steps, _MARGIN)
    found, count = Elements(*_gathered(rock, links, spans, rock.describe(cells))), len(starts)
    # Complex numbers sort by their real part first.
    places = found.link[:, None] + 1j * found.span
    cuts = np.unique(np.append(places, np.arange(count)[:, None] + [0, 1j]))
    first, last = np.searchsorted(cuts, places).T
    crossing, within = expanded(last - first)
    pieces = first[crossing] + within
    merit = np.round(np.log(found.host["mobility"] + 1e-300), 6)
    order = np.lexsort((found.host["index"][crossing], -merit[crossing], pieces))
    hosted, best = np.unique(pieces[order], return_index=True)
    if len(lost := np.setdiff1d(np.flatnonzero(cuts.imag < 1), hosted)):
        start, stop = cuts[lost[0] : lost[0] + 2].imag
        share = 0.0 if start == 0 else 1.0 if stop == 1 else (start + stop) / 2
        raise InputError(outside(int(cuts[lost[0]].real), share))
    result = found[crossing[order[best]]]
    result.span = np.column_stack([cuts[hosted].imag, cuts[hosted + 1].imag])
    return result


def _starts_at_fault(
    pieces: Elements, walls: Walls, starts: np.ndarray, steps: np.ndarray
) -> np.ndarray:
    """Mark the pieces that begin where their link passes through a fault or a leaky facet."""
    hits = walls.hits(starts, steps)
    hits = hits[(hits["resistance"] > 0) | (hits["leakance"] > 0)]
    middles = pieces.link + 1j * pieces.span.mean(axis=1)
    following = np.searchsorted(middles, hits["ray"] + 1j * hits["share"])
    return np.isin(np.arange(len(middles)), following)


def hosts_at(rock: Rock, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the points that lie in rock, and the `CELL` record at each of them."""
    found, cells, _ = rock.tree.cross(points, np.zeros_like(points))
    in_rock = rock.datum[cells] >= 0
    found, hosts = _gathered(rock, found[in_rock], rock.describe(cells[in_rock]))
    order = np.lexsort((hosts["index"], found))
    numbers, firsts = np.unique(found[order], return_index=True)
    return numbers, hosts[order[firsts]]


def _gathered(rock: Rock, *arrays: np.ndarray) -> list[np.ndarray]:
    gather = large(rock.comm).allgather
    return [np.concatenate(gather(np.ascontiguousarray(array))) for array in arrays]
