"""The hybridized system, in the terms that static condensation needs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Protocol

import numpy as np
from dualporosity.solvers.condensation.local import LocalProblem
from dualporosity.solvers.newton import Line
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from dualporosity.backend.kernels import CellData

#: The blocks of the facet system. Each rank numbers its unknowns in this order.
BLOCKS = ("reservoir", "conduit")


class Kind(IntEnum):
    """What a facet unknown stands for. The first two make up the reservoir block."""

    FRACTURE = 0
    MATRIX = 1
    VELOCITY = 2
    PRESSURE = 3
    #: The normal stress on a conduit's facet. On the interface this is the fracture pressure.
    STRESS = 4
    #: A pressure that is common to a whole conduit, and to which its others are relative.
    DATUM = 5
    #: Fills a gap, so that the matrix can be stored in tiles. Its equation is the identity.
    IDLE = 6


@dataclass
class CoarseSpace:
    """Linear functions within one block's traces."""

    interpolation: PETSc.Mat
    #: The `Kind` of each owned coarse unknown. The components at a vertex are adjacent.
    kinds: np.ndarray
    #: The coordinates of the owned vertices that have a velocity.
    points: np.ndarray
    #: For each owned coarse unknown, the pressure datum that it rises with, or -1.
    datums: np.ndarray


@dataclass
class Local:
    """A local problem, and its coefficients on the cells of a part."""

    problem: LocalProblem
    data: CellData
    #: The entries of a cell's traces that are pressures, if a constant pressure moves nothing.
    trace_pressures: slice | None
    #: If its condensed matrices are multiples of the part's first, each cell's factor.
    multiple: np.ndarray | None = None


@dataclass
class Part:
    """Cells that share their local problems, whose pressures and traces are listed in turn.

    A cell's trace is the sum of the unknown `index`, those in `addends`, and a given offset where
    `shifted` is set. An index of -1 stands for none.
    """

    cells: np.ndarray
    locals: list[Local]
    index: np.ndarray
    shifted: np.ndarray
    addends: list[np.ndarray] = field(default_factory=list)
    #: How many more pressures a cell has, last, that only `coupling` acts on.
    bare: int = 0
    #: How many of the last entries of `index` belong to no facet.
    loose: int = 0
    #: Each cell's matrix between its pressures, if there is one.
    coupling: np.ndarray | None = None
    symmetric: bool = True
    #: The rows whose velocity is wanted. The others come back as zero.
    recovered: np.ndarray | None = None


@dataclass
class FacetTerm:
    """Local matrices between facet unknowns alone."""

    index: np.ndarray
    values: np.ndarray


class Drain(Protocol):
    """A law that gives the rates of sinks from their pressures. Its state is one array."""

    size: int
    #: What each sink's own rate takes from its pressure.
    resistance: np.ndarray
    #: Whether the tangent at its first guess is to be taken as the law itself.
    is_linear: bool

    def start(self, added: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        """Add to the resistances, and return a first guess at the state."""

    def linearise(self, state: np.ndarray) -> None:
        """Take the tangent at a state."""

    def solved(self, pressures: np.ndarray, given: bool = True) -> np.ndarray:
        """Return the state on the tangent. Unless `given`, it is linear in the pressures."""

    def inflows(self, state: np.ndarray) -> np.ndarray:
        """Return the sinks' rates."""

    def error(self, state: np.ndarray) -> float:
        """Return by what share a state on the tangent misses the law."""

    def line(self, old: np.ndarray, new: np.ndarray) -> Line:
        """Describe the step between two states for the line search."""


class Unresolved(Protocol):
    """The pressure that sinks take from each other on scales that the cells do not resolve."""

    #: Rates that give about the same drop at all sinks.
    even_inflow: np.ndarray

    def interference(self, inflows: np.ndarray) -> np.ndarray:
        """Return this rank's share of the drop at each sink."""


@dataclass
class Sinks:
    """Rates that are each spread over cells and facets by the weights of its mean pressure."""

    drain: Drain
    unresolved: Unresolved
    #: A part's number, some of its rows, some of their pressures, and the weights of those.
    parts: list[tuple[int, np.ndarray, np.ndarray, csr_array]]
    #: Some facet unknowns, of which any may be -1 for none, and the weights of those.
    facet_index: np.ndarray
    facet_weights: csr_array
    #: Divides the rates, on their way into the cells.
    depth: float


@dataclass
class CellVector:
    """A view of one part's entries in a vector."""

    velocities: list[np.ndarray]
    pressures: np.ndarray
    offsets: np.ndarray


@dataclass
class HybridSystem:
    """Parts that meet through facet unknowns, and local matrices between those unknowns.

    A vector holds each part's `CellVector`, the state of any sinks, and then the owned facet
    unknowns. The equation of an offset is the identity.
    """

    comm: MPI.Comm
    parts: list[Part]
    facet_terms: list[FacetTerm]
    symmetric: bool
    #: The `Kind` of each owned facet unknown.
    kinds: np.ndarray
    #: How many of those are in the reservoir block.
    reservoir_size: int
    #: The width of the matrix's tiles. It divides the number of unknowns on each facet.
    width: int
    #: Rows of unknowns among which an incomplete factorisation must have room for all entries.
    cliques: np.ndarray
    #: Gives a block's coarse space: the same object for as long as that stays valid.
    coarse_space: Callable[[str], CoarseSpace]
    #: Gives each owned unknown's conductance, over that of its cells' weakest direction.
    anisotropy: Callable[[], np.ndarray] = field(init=False)
    #: For each pressure datum, the lump that it rises with if nothing anchors that, or else -1.
    floating_components: np.ndarray = field(init=False)
    #: Whether the fractures and the matrix are tied together at the scale of a cell.
    strong_exchange: bool = False
    sinks: Sinks | None = None

    def _shapes(self) -> Iterator[tuple[int, ...]]:
        for part in self.parts:
            sizes = [local.problem.sizes for local in part.locals]
            yield from ((len(part.cells), size[0]) for size in sizes)
            yield len(part.cells), sum(size[1] for size in sizes) + part.bare
            yield (int(np.count_nonzero(part.shifted)),)

    @property
    def local_size(self) -> int:
        """The length of this rank's part of a vector."""
        cells = sum(int(np.prod(shape)) for shape in self._shapes())
        return cells + (self.sinks.drain.size if self.sinks else 0) + len(self.kinds)

    def drained(self, array: np.ndarray) -> np.ndarray:
        """View the state of the sinks."""
        end = len(array) - len(self.kinds)
        return array[end - (self.sinks.drain.size if self.sinks else 0) : end]

    def split(self, array: np.ndarray) -> tuple[list[CellVector], np.ndarray]:
        """View a vector as cell unknowns and facet unknowns."""
        shapes = list(self._shapes())
        *flat, facets = np.split(array, np.cumsum([np.prod(shape) for shape in shapes], dtype=int))
        views = (part.reshape(shape) for part, shape in zip(flat, shapes, strict=True))
        vectors = [
            CellVector([next(views) for _ in part.locals], next(views), next(views))
            for part in self.parts
        ]
        return vectors, facets[len(facets) - len(self.kinds) :]


class Gather:
    """Moves values between the facet unknowns and an array of their indices."""

    def __init__(self, index: np.ndarray, like: PETSc.Vec) -> None:
        (first, end), flat = like.getOwnershipRange(), index.ravel()
        self._shape, self._others = index.shape, np.flatnonzero((flat < first) | (flat >= end))
        self._places, self._far = flat - first, self._others[flat[self._others] >= 0]
        self._places[self._others] = 0
        wanted = PETSc.IS().createGeneral(flat[self._far], comm=PETSc.COMM_SELF)
        self._local = PETSc.Vec().createSeq(len(self._far), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(like, wanted, self._local, None)

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        """Return the vector's entries, with zero for the index -1."""
        self._scatter.scatter(vector, self._local)
        own = vector.array_r
        values = own.take(self._places) if len(own) else np.empty(len(self._places))
        values[self._others] = 0
        values[self._far] = self._local.array_r
        return values.reshape(self._shape)

    def add(self, values: np.ndarray, vector: PETSc.Vec) -> None:
        """Add values into the vector."""
        values = values.astype(float).ravel()
        self._local.array_w[:], values[self._others] = values[self._far], 0
        if vector.getLocalSize():
            np.add.at(vector.array, self._places, values)
        self._scatter.scatter(self._local, vector, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply each cell's matrix with its vector."""
    return np.einsum("cij,cj->ci", matrices, vectors)
