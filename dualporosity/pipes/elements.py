"""Cut pipes and screens into elements: straight stretches with one uniform inflow each.

A link is first cut into pieces, one for each cell that it crosses. Consecutive pieces in the same
kind of rock form a run. Each run is then divided by equidistribution, so that its elements are
about as long as their cells over the polynomial degree. Elements therefore end where the rock
changes, but not at every facet, which would leave slivers.

A place on a link is given as a fraction of the link, from 0 at its start to 1 at its end.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from dualporosity.base.parallel import large
from dualporosity.errors import InputError
from dualporosity.pipes.crossings import enumerate_runs
from dualporosity.pipes.rock import Rock
from dualporosity.pipes.walls import Walls

#: A link may leave the mesh by this fraction of a cell, as rounded coordinates make it do.
_MARGIN = 1e-6
#: A piece that crosses less than this fraction of its cell is merged with a neighbour.
_SLIVER = 1e-4
#: A run ends where the mobility changes by more than this fraction from one cell to the next.
_MOBILITY_CHANGE = 0.05
#: To resolve its friction on any mesh, a pipe has elements of about this many diameters or less.
_DIAMETERS = 8
#: That rule alone gives it at least this many elements.
FEWEST = 12


class Links(Protocol):
    """The m straight links of all pipes, or of the screens of all wells.

    Attributes:
        starts, steps: Each link's start, and its end less its start, in m, as (m, dim). A well in a
            2D mesh has no step, because it runs through the thickness.
        lengths: The length of each link, in m.
        owner: The number of each link's pipe or well.
        values: An array of shape (m,) for each of "diameter", "skin" and "cased".
        most_elements: The most elements that one pipe or well gets for the sake of its friction.
        breadth: The width of the elements' Gaussians, in cell sizes over the polynomial degree. The
            mesh resolves a wider one better, but the rock within it is less like the idealised one.
    """

    starts: np.ndarray
    steps: np.ndarray
    lengths: np.ndarray
    owner: np.ndarray
    values: dict[str, np.ndarray]
    most_elements: int
    breadth: float

    def describe(self, link: int, fraction: float) -> str:
        """Name the place at a fraction of a link in the user's terms, as a message's subject."""


@dataclass
class Elements:
    """Some n stretches of links. They are the same on all ranks.

    Attributes:
        link: The link that each stretch is a part of, of shape (n,).
        span: The fractions of that link at which it starts and stops, of shape (n, 2).
        host: The `CELL` record of the cell that holds its centre, of shape (n,).
    """

    link: np.ndarray
    span: np.ndarray
    host: np.ndarray

    def __getitem__(self, rows: np.ndarray | slice) -> "Elements":
        return Elements(self.link[rows], self.span[rows], self.host[rows])


def cut_links(links: Links, rock: Rock, walls: Walls, degree: int) -> Elements:
    """Return the elements of all links, sorted by link and then along it. Collective.

    Raises:
        InputError: If a link leaves the mesh.
    """
    if not links.steps.any():
        numbers, hosts = hosts_at(rock, links.starts)
        return Elements(numbers, np.tile([0.0, 1.0], (len(numbers), 1)), hosts)
    pieces, cell_extents = _without_slivers(_pieces_in_cells(links, rock), links)
    firsts = np.flatnonzero(_starts_a_run(pieces, links, walls))
    lasts = np.append(firsts[1:], len(pieces.link)) - 1

    # The monitor function is the number of elements that each piece needs. Here and below, odd
    # offsets keep a regular mesh away from the ties that round-off would decide.
    needed = np.diff(pieces.span)[:, 0] * links.lengths[pieces.link]
    needed /= np.minimum(cell_extents / degree, _longest_elements(links)[pieces.link])
    cumulative = np.append(0, np.cumsum(needed))
    run_starts, run_ends = cumulative[firsts], cumulative[lasts + 1]
    counts = np.maximum(np.ceil(run_ends - run_starts - 0.0123), 1).astype(int)
    run, place_in_run = enumerate_runs(counts)

    def locate(fraction: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the piece, and the place on the link, at a fraction of each element."""
        low, high = run_starts[run], run_ends[run]
        wanted = low + (high - low) * (place_in_run + fraction) / counts[run]
        piece = np.clip(np.searchsorted(cumulative, wanted) - 1, firsts[run], lasts[run])
        start, stop = pieces.span[piece].T
        return piece, start + (stop - start) * (wanted - cumulative[piece]) / needed[piece]

    central_pieces, _ = locate(0.5 + 1e-3 / np.pi)
    _, starts = locate(0)
    starts = np.where(place_in_run == 0, pieces.span[firsts[run], 0], starts)
    elements = pieces[central_pieces]
    ends_link = np.diff(elements.link, append=len(links.lengths)) > 0
    elements.span = np.column_stack([starts, np.where(ends_link, 1, np.roll(starts, -1))])
    return elements


def _longest_elements(links: Links) -> np.ndarray:
    """Return the greatest length of an element on each link, whatever its cells, in m."""
    pipe_lengths = np.bincount(links.owner, links.lengths)[links.owner]
    counts = pipe_lengths / (_DIAMETERS * links.values["diameter"])
    # Rounding to a power of two keeps the elements in place while a fit varies the diameter.
    counts = 2 ** np.floor(np.log2(counts) + 0.618)
    longest = pipe_lengths / np.clip(counts, FEWEST, links.most_elements)
    # Where most of a pipe is cased, the rest still needs elements that follow its inflow.
    is_open = links.values["cased"] == 0
    open_lengths = np.bincount(links.owner, links.lengths * is_open)[links.owner]
    for_inflow = np.maximum(open_lengths / FEWEST, 2 * links.values["diameter"])
    return np.where(is_open, np.minimum(longest, for_inflow), longest)


def _pieces_in_cells(links: Links, rock: Rock) -> Elements:
    """Cut the links wherever they meet a facet, and refuse one that leaves the mesh. Collective."""
    pieces, gaps = cut_at_facets(links.starts, links.steps, rock)
    if len(gaps):
        raise _outside_error(links, *gaps[0])
    return pieces


def cut_at_facets(starts: np.ndarray, steps: np.ndarray, rock: Rock) -> tuple[Elements, np.ndarray]:
    """Cut segments wherever they meet a facet. Collective.

    A piece that lies in a facet or an edge belongs to the most permeable of the cells there.

    Returns:
        The pieces in the mesh, and the two ends of each other piece, as segment + 1j × fraction.
    """
    numbers, cells, spans = rock.tree.cross(starts, steps, _MARGIN)
    crossings = Elements(*gathered(rock, numbers, spans, rock.records(cells)))
    # A place is written as link + 1j * fraction, because complex numbers sort by real part first.
    places = crossings.link[:, None] + 1j * crossings.span
    link_ends = np.arange(len(starts))[:, None] + [0, 1j]
    cuts = np.unique(np.append(places, link_ends))

    # Piece i lies between the cuts i and i + 1. List each pair of a crossing and a piece in it.
    first, last = np.searchsorted(cuts, places).T
    crossing, place_in_crossing = enumerate_runs(last - first)
    piece = first[crossing] + place_in_crossing
    log_mobility = np.round(np.log(crossings.host["mobility"] + 1e-300), 6)
    order = np.lexsort((crossings.host["index"][crossing], -log_mobility[crossing], piece))
    in_mesh, best = np.unique(piece[order], return_index=True)

    outside = np.setdiff1d(np.flatnonzero(cuts.imag < 1), in_mesh)
    pieces = crossings[crossing[order[best]]]
    pieces.span = np.column_stack([cuts[in_mesh].imag, cuts[in_mesh + 1].imag])
    return pieces, cuts[outside[:, None] + [0, 1]]


def _outside_error(links: Links, start: complex, stop: complex) -> InputError:
    """Return the error for a piece outside the mesh, which names any end of a link in it."""
    if start.imag == 0:
        fraction = 0.0
    elif stop.imag == 1:
        fraction = 1.0
    else:
        fraction = (start.imag + stop.imag) / 2
    return InputError(f"{links.describe(int(start.real), fraction)} lies outside the mesh")


def _without_slivers(pieces: Elements, links: Links) -> tuple[Elements, np.ndarray]:
    """Merge slivers into their neighbours. Also return each cell's extent along its piece."""
    link_lengths = links.lengths[pieces.link]
    corners = pieces.host["corners"][..., : links.steps.shape[1]]
    along = np.einsum("pij,pj->pi", corners - corners[:, :1], links.steps[pieces.link])
    extents = np.ptp(along, axis=1) / link_lengths
    fractions = np.diff(pieces.span)[:, 0]
    # A link that is itself as short as a sliver must still keep a piece.
    kept = (fractions * link_lengths > _SLIVER * extents) | (fractions > 1e-2)
    pieces = pieces[kept]
    starts_link = np.diff(pieces.link, prepend=-1) > 0
    pieces.span[starts_link, 0] = 0
    pieces.span[:, 1] = np.where(np.roll(starts_link, -1), 1, np.roll(pieces.span[:, 0], -1))
    return pieces, extents[kept]


def _starts_a_run(pieces: Elements, links: Links, walls: Walls) -> np.ndarray:
    """Mark the pieces that start a link, enter other rock, or follow a fault or leaky facet."""
    host, previous = pieces.host, np.roll(pieces.host, 1)
    starts = np.diff(pieces.link, prepend=-1) > 0
    starts |= host["datum"] != previous["datum"]
    starts |= abs(host["mobility"] - previous["mobility"]) > _MOBILITY_CHANGE * previous["mobility"]

    hits = walls.hits(links.starts, links.steps)
    hits = hits[(hits["resistance"] > 0) | (hits["leakance"] > 0)]
    centres = pieces.link + 1j * pieces.span.mean(axis=1)
    following = np.searchsorted(centres, hits["ray"] + 1j * hits["fraction"])
    return starts | np.isin(np.arange(len(centres)), following)


def hosts_at(rock: Rock, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the numbers of the points that lie in rock, and the `CELL` record at each of them.

    The call is collective. All ranks give the same points, and get the same result.
    """
    found, cells = rock.tree.locate(points)
    in_rock = rock.datum[cells] >= 0
    found, hosts = gathered(rock, found[in_rock], rock.records(cells[in_rock]))
    order = np.lexsort((hosts["index"], found))
    numbers, firsts = np.unique(found[order], return_index=True)
    return numbers, hosts[order[firsts]]


def gathered(rock: Rock, *arrays: np.ndarray) -> list[np.ndarray]:
    """Concatenate each array over all ranks, on all ranks."""
    allgather = large(rock.comm).allgather
    return [np.concatenate(allgather(np.ascontiguousarray(array))) for array in arrays]
