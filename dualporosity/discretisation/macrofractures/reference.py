"""The finite elements on a macrofracture's element, and the kernels of the flow along it.

The pressure is the rock's trace, of degree k. So the flow U has degree k + 1, and so has the
pressure on the ridges: it is the rock's hybrid method, one degree higher and one dimension lower.

The kernels see each element as a simplex of that dimension, which `simplex.py` lays flat.

U has a Brezzi-Douglas-Marini basis, in which the flow through each ridge has unknowns of its own.
A resistance at an end then only scales those, and costs no digits however great it is.
"""

from collections.abc import Mapping
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl

from dualporosity.backend.kernels import CellKernel, collector_paused
from dualporosity.discretisation.macrofractures.elements import RIDGE_CORNERS
from dualporosity.discretisation.simplex import laid_flat, unit_simplex
from dualporosity.discretisation.spaces import Spaces, nodes_of
from dualporosity.physics.fields import At, Field, Symbols
from dualporosity.physics.term import Term


class ElementMatrices(NamedTuple):
    """The equations A U + B r = 0 of each element, where r lists its pressure and its ridges'.

    Bᵀ U is what the element adds to the mass balances of those pressures.
    """

    resistance: np.ndarray
    inverse: np.ndarray
    gradient: np.ndarray


class ReferenceElement:
    """The bases and the kernels for one mesh's dimension and degree. Nothing here is collective.

    Attributes:
        ridge_nodes: The barycentric coordinates of the nodes on a ridge, by (node, corner). They
            are Gauss points.
        ridge_weights: The weights of those points, which sum to one.
        restrictions: The basis of the trace at each ridge's nodes, by (ridge, node, function).
    """

    @collector_paused()
    def __init__(self, spaces: Spaces) -> None:
        self._spaces = spaces
        dim, degree = spaces.dim, spaces.degree
        mesh = self._mesh = unit_simplex(dim - 1)
        if dim == 2:
            flow = fd.VectorFunctionSpace(mesh, "DG", degree + 1, variant="equispaced")
            on_ridges = fd.FunctionSpace(mesh, "HDiv Trace", 0)
            self.ridge_nodes = np.ones((1, 1))
        else:
            flow = fd.FunctionSpace(mesh, "BDM", degree + 1)
            on_ridges = fd.FunctionSpace(mesh, "HDiv Trace", degree + 1)
            self.ridge_nodes = nodes_of(on_ridges)[: degree + 2, 1:]
        self._pressure = fd.FunctionSpace(mesh, "DG", degree)
        self._space = flow * self._pressure * on_ridges
        self._flow_size = flow.finat_element.space_dimension()
        basis = spaces.trace_basis
        #: Takes nodal values of the rock's trace to those of this simplex's pressure.
        self._from_trace = basis(nodes_of(self._pressure))
        element = flow.finat_element.fiat_equivalent
        self._flow_element = element
        self._flow_table = self._tabulated(basis.nodes)

        powers = np.arange(len(self.ridge_nodes))
        self.ridge_weights = np.linalg.solve(
            self.ridge_nodes[:, 0] ** powers[:, None], 1 / (powers + 1)
        )
        corners = np.eye(dim)[RIDGE_CORNERS[dim]]
        self.restrictions = np.array([basis(self.ridge_nodes @ each) for each in corners])
        self._kernels: dict[Term, tuple[CellKernel, CellKernel, dict[object, fd.Function]]] = {}

    def matrices(
        self,
        term: Term,
        corners: np.ndarray,
        nodal: Mapping[object, np.ndarray],
        by_end: Mapping[object, np.ndarray],
    ) -> ElementMatrices:
        """Evaluate a tangential term on elements with some `corners`.

        Its coefficients are `nodal`, by (element, node of the trace), or constant on each end.
        """
        if term not in self._kernels:
            self._kernels[term] = self._compiled(term, list(nodal), list(by_end))
        whole, inverse, stand_ins = self._kernels[term]
        data = {stand_ins[name]: values @ self._from_trace.T for name, values in nodal.items()}
        data |= {stand_ins[name]: values for name, values in by_end.items()}
        data[self._mesh.coordinates] = laid_flat(corners)
        rows = np.zeros(len(corners), int)
        flow_rows = whole(rows, data)[:, : self._flow_size]
        cuts = np.cumsum([self._flow_size, len(self._from_trace)])
        resistance, of_pressure, of_ridges = np.split(flow_rows, cuts, axis=2)
        gradient = np.concatenate([of_pressure @ self._from_trace, of_ridges], axis=2)
        return ElementMatrices(resistance.copy(), inverse(rows, data), gradient)

    @collector_paused()
    def _compiled(
        self, term: Term, nodal: list[object], by_end: list[object]
    ) -> tuple[CellKernel, CellKernel, dict[object, fd.Function]]:
        """Return the kernels of the term's whole matrix and of A⁻¹, with their stand-ins."""
        mesh = self._mesh
        stand_ins = {name: fd.Function(self._pressure) for name in nodal}
        stand_ins |= {name: fd.Function(fd.FunctionSpace(mesh, "HDiv Trace", 0)) for name in by_end}
        u, p, p_bar = fd.TrialFunctions(self._space)
        v, q, q_bar = fd.TestFunctions(self._space)
        # The mass balances change their sign, as they do in the rock.
        pairs = {"u": (u, v), "p": (p, -q), "p_bar": (p_bar, -q_bar)}

        def symbols(field: Field) -> Symbols:
            trial, test = pairs.get(field.kind, (ufl.zero(), ufl.zero()))
            return Symbols(trial, test, trial)

        degree = self._spaces.degree
        dx = fd.dx(domain=mesh, degree=self._spaces.tangential_degree)
        measures = dx, fd.ds(domain=mesh, degree=2 * degree + 2)
        at = At(term.continuum, symbols, ufl.zero(), degree + 1, measures, stand_ins)
        tensor = fd.Tensor(term.left(at))
        return CellKernel(tensor), CellKernel(tensor.blocks[0, 0].inv), stand_ins

    def _tabulated(self, points: np.ndarray) -> np.ndarray:
        """Return the basis of U at barycentric points, by (function, reference axis, point)."""
        axes = self._spaces.dim - 1
        table = self._flow_element.tabulate(0, points[:, 1:])[(0,) * axes]
        return table.reshape(self._flow_size, axes, len(points))

    def at_nodes(
        self, corners: np.ndarray, flow: np.ndarray, nodes: np.ndarray | None = None
    ) -> np.ndarray:
        """Turn the unknowns of U into vectors in the mesh's axes, by (element, node, axis).

        The nodes are those of the trace, unless their barycentric coordinates are given.
        """
        table = self._flow_table if nodes is None else self._tabulated(nodes)
        edges = corners[:, 1:] - corners[:, :1]
        determinants = np.linalg.det(laid_flat(corners)[:, 1:])
        on_reference = np.einsum("ef,fan->ena", flow, table)
        return on_reference @ (edges / determinants[:, None, None])  # Piola's map
