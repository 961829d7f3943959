"""The hybridized linear system, described as static condensation needs it.

This is the contract between `dualporosity.assembly`, which fills a `HybridSystem`, and the solvers,
which know no forms. Each cell has velocities and pressures of its own, and is coupled to other
cells only through facet unknowns (its traces) and through any `LineSources`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import accumulate, pairwise
from typing import Protocol

import numpy as np
from dualporosity.solvers.condensation.dense import DenseProblem
from dualporosity.solvers.condensation.dense import apply as apply
from dualporosity.solvers.condensation.local import LocalProblem
from dualporosity.solvers.newton import Line
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array

from dualporosity.backend.kernels import CellData

#: The blocks of the facet system. Each rank numbers its unknowns in this order.
BLOCKS = ("reservoir", "conduit")


class Kind(IntEnum):
    """What a facet unknown stands for. FRACTURE and MATRIX make up the reservoir block."""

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
    """A block's coarse space for multigrid: the linear functions within its traces."""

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

    problem: LocalProblem | DenseProblem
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
    #: The number of further pressures in a cell, which belong to no local problem. They come
    #: last, and only `coupling` acts on them.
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


class SourceLaw(Protocol):
    """A nonlinear law that gives the rates of line sources from the pressures around them.

    Its state is one array of `size` numbers. The pipes' `Hydraulics` is such a law.
    """

    size: int

    @property
    def resistance(self) -> np.ndarray:
        """The drop in each source's pressure per unit of its own rate, in Pa s/m³."""

    @property
    def grounding(self) -> np.ndarray:
        """The share of each source's conductance by which it resists a smooth change in pressure.

        It is 1 where the pressure in the source is held, and small where only its rate is given. It
        must be positive, and serves the preconditioner alone.
        """

    @property
    def is_linear(self) -> bool:
        """Whether the tangent at its first guess is to be taken as the law itself."""

    def start(self, added: np.ndarray, pressures: np.ndarray) -> np.ndarray:
        """Add `added` to the resistances, and return a first guess at the state."""

    def linearise(self, state: np.ndarray) -> None:
        """Linearise the law at a state."""

    def solved(self, pressures: np.ndarray, given: bool = True) -> np.ndarray:
        """Return the state that the linearised law gives for the pressures around the sources.

        Unless `given`, the law's own conditions are left out, so the result is linear in the
        pressures.
        """

    def inflows(self, state: np.ndarray) -> np.ndarray:
        """Return the rate from the rock into each source, in m³/s."""

    def error(self, state: np.ndarray) -> float:
        """Return the relative error in the law, at a state that satisfies its linearisation."""

    def line(self, old: np.ndarray, new: np.ndarray) -> Line:
        """Describe the step between two states for the line search."""


class Interference(Protocol):
    """The drop in pressure that sources cause at each other, on scales below the cells'."""

    #: Rates that give about the same drop in pressure at all sources.
    even_inflow: np.ndarray

    def interference(self, inflows: np.ndarray) -> np.ndarray:
        """Return this rank's share of the drop in pressure at each source, for the given rates."""


@dataclass
class LineSources:
    """Line sources, such as the elements of pipes, whose rates depend on the rock's pressure.

    Each source sees a weighted mean of cell pressures and facet unknowns. The same weights spread
    its rate over those unknowns' equations.
    """

    law: SourceLaw
    unresolved: Interference
    #: For each part: its number, the rows of the cells that sources touch, the places of the
    #: touched pressures within a cell, and the weights by (source, row × place).
    parts: list[tuple[int, np.ndarray, np.ndarray, csr_array]]
    #: The facet unknowns that sources touch directly (-1 for none), and each source's weights.
    facet_index: np.ndarray
    facet_weights: csr_array
    #: The thickness of a 2D model, or 1. The rock's equations are per unit of it.
    thickness: float


@dataclass
class CellVector:
    """A view of one part's entries in a vector."""

    velocities: list[np.ndarray]
    pressures: np.ndarray
    offsets: np.ndarray


@dataclass
class HybridSystem:
    """Parts that meet through facet unknowns, and local matrices between those unknowns.

    A rank's part of a vector holds each part's `CellVector`, then the state of any line sources,
    and then the owned facet unknowns. The equation of an offset is the identity.
    """

    comm: MPI.Comm
    parts: list[Part]
    facet_terms: list[FacetTerm]
    symmetric: bool
    #: The `Kind` of each owned facet unknown.
    kinds: np.ndarray
    #: The number of owned facet unknowns in the reservoir block.
    reservoir_size: int
    #: The width of the matrix's tiles. It divides the number of unknowns on each facet.
    width: int
    #: Rows of unknowns among which an incomplete factorisation must have room for all entries.
    cliques: np.ndarray
    #: Gives a block's coarse space: the same object for as long as that stays valid.
    coarse_space: Callable[[str], CoarseSpace]
    #: Gives each owned unknown's conductance, over that of its cells' weakest direction.
    anisotropy: Callable[[], np.ndarray] = field(init=False)
    #: For each pressure datum, its connected component if nothing anchors that, or else -1.
    floating_components: np.ndarray = field(init=False)
    #: The places, among the owned facet unknowns, of the pressures in macrofractures.
    in_macrofractures: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    #: Whether the fractures and the matrix are tied together at the scale of a cell.
    strong_exchange: bool = False
    line_sources: LineSources | None = None

    def _shapes(self) -> Iterator[tuple[int, ...]]:
        """Yield the shape of each array of the parts' `CellVector`s, in a vector's order."""
        for part in self.parts:
            sizes = [local.problem.sizes for local in part.locals]
            yield from ((len(part.cells), velocities) for velocities, _, _ in sizes)
            yield len(part.cells), sum(pressures for _, pressures, _ in sizes) + part.bare
            yield (int(np.count_nonzero(part.shifted)),)

    @property
    def _source_size(self) -> int:
        return self.line_sources.law.size if self.line_sources else 0

    @property
    def local_size(self) -> int:
        """The length of this rank's part of a vector."""
        cells = sum(map(math.prod, self._shapes()))
        return cells + self._source_size + len(self.kinds)

    def source_state(self, array: np.ndarray) -> np.ndarray:
        """Return a view of the line sources' state within a vector. Without any, it is empty."""
        end = len(array) - len(self.kinds)
        return array[end - self._source_size : end]

    def split(self, array: np.ndarray) -> tuple[list[CellVector], np.ndarray]:
        """Return views of a vector's cell unknowns, part by part, and of its facet unknowns."""
        shapes = list(self._shapes())
        bounds = pairwise(accumulate(map(math.prod, shapes), initial=0))
        flat = (array[start:stop] for start, stop in bounds)
        views = (piece.reshape(shape) for piece, shape in zip(flat, shapes, strict=True))
        vectors = [
            CellVector([next(views) for _ in part.locals], next(views), next(views))
            for part in self.parts
        ]
        return vectors, array[len(array) - len(self.kinds) :]


class Gather:
    """Moves values between a vector of facet unknowns and an array of their global indices.

    The index -1 stands for no unknown. `like` is a vector with the facet unknowns' layout. Making a
    gather is collective, and so are its methods.
    """

    def __init__(self, index: np.ndarray, like: PETSc.Vec) -> None:
        first, end = like.getOwnershipRange()
        flat = index.ravel()
        self._shape = index.shape
        #: The entries that this rank does not own, and those of them that another rank does.
        self._unowned = np.flatnonzero((flat < first) | (flat >= end))
        self._remote = self._unowned[flat[self._unowned] >= 0]
        #: The place of each entry in this rank's part of a vector, or 0 if it has none.
        self._places = flat - first
        self._places[self._unowned] = 0
        wanted = PETSc.IS().createGeneral(flat[self._remote], comm=PETSc.COMM_SELF)
        self._local = PETSc.Vec().createSeq(len(self._remote), comm=PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(like, wanted, self._local, None)

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        """Return the vector's entries in the shape of the index, with zero for the index -1."""
        self._scatter.scatter(vector, self._local)
        own = vector.array_r
        values = own.take(self._places) if len(own) else np.empty(len(self._places))
        values[self._unowned] = 0
        values[self._remote] = self._local.array_r
        return values.reshape(self._shape)

    def add(self, values: np.ndarray, vector: PETSc.Vec) -> None:
        """Add values, in the shape of the index, into the vector. Repeated indices accumulate."""
        values = values.astype(float).ravel()
        self._local.array_w[:] = values[self._remote]
        values[self._unowned] = 0
        if vector.getLocalSize():
            np.add.at(vector.array, self._places, values)
        self._scatter.scatter(self._local, vector, PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
