"""Check the package against Firedrake's own static condensation, on the paper's wells.

The package's UFL terms are put on one mixed space, and the whole problem is solved by the stock
`firedrake.SCPC` and MUMPS. None of the package's assembly or solvers takes part.

SCPC takes three fields, so the unknowns are packed into three vectors: the cells' velocities, the
cells' pressures, and the traces. Each is defined on the whole mesh. Where a component is no
unknown, its equation sets it to zero.
"""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
from dualporosity.demos import wells
from dualporosity.demos.common import parsed, parser, say
from ufl import Form

import dualporosity as dp
from dualporosity.physics.catalogue import TERMS
from dualporosity.physics.fields import At, Field, Symbols
from dualporosity.physics.term import Role

STOCK = {
    # The second step is iterative refinement.
    "snes_type": "newtonls",
    "snes_linesearch_type": "basic",
    "snes_convergence_test": "skip",
    "snes_max_it": 2,
    "snes_lag_jacobian": 2,
    "mat_type": "matfree",
    "ksp_type": "preonly",
    "pc_type": "python",
    "pc_python_type": "firedrake.SCPC",
    "pc_sc_eliminate_fields": "0, 1",
    "condensed_field": {
        "mat_type": "aij",
        "ksp_type": "preonly",
        "pc_type": "lu",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_14": 300,
    },
}


@dataclass
class Weighted:
    """A measure with a weight: over the cells or, if `on_facets`, over the facets of each cell."""

    mesh: fd.MeshGeometry
    weight: Any
    on_facets: bool = False

    def ufl_domain(self) -> fd.MeshGeometry:
        """Return the mesh, as a UFL measure does."""
        return self.mesh

    def __rmul__(self, integrand: Any) -> Form:
        f = self.weight * integrand
        if self.on_facets:
            return f * fd.ds(self.mesh) + (f("+") + f("-")) * fd.dS(self.mesh)
        return f * fd.dx(self.mesh)


class Indicators:
    """Functions that are 1 on some cells or facets, and 0 on the others."""

    def __init__(self, domain: dp.Domain) -> None:
        mesh = domain.mesh
        cells, facets = fd.FunctionSpace(mesh, "DG", 0), fd.FunctionSpace(mesh, "HDiv Trace", 0)

        def indicator(space: Any, measure: Any) -> fd.Function:
            sizes = fd.assemble(fd.TestFunction(space) * measure)
            function = fd.Function(space)
            function.dat.data[:] = sizes.dat.data_ro > 0
            return function

        self.conduit = indicator(cells, domain.dx("conduit"))
        self.rock = indicator(cells, domain.dx("reservoir"))
        self.by_conduit = indicator(facets, Weighted(mesh, self.conduit, on_facets=True))
        self.by_rock = indicator(facets, Weighted(mesh, self.rock, on_facets=True))
        self.outlet = indicator(facets, domain.ds("outlet"))
        self.farfield = indicator(facets, domain.ds("farfield"))
        # The traces are ū and the three p̄. These mark the facets on which each is an unknown. The
        # outlet is all of the conduit's boundary, and the far field all of the rock's.
        self.traces = [self.by_conduit] * (domain.cells.dim + 1) + [
            self.by_rock - self.farfield
        ] * 2


def unpacked(packed: Any, masks: list[Any], given: list[Any]) -> dict[Field, Any]:
    """Name the components of a mixed function. A trace is `given` where its mask is 0."""
    u, p, t = (list(part) for part in fd.split(packed))
    t = [mask * each + value for mask, each, value in zip(masks, t, given, strict=True)]
    d = len(u) // 2
    found = {Field("conduit", "u_bar"): fd.as_vector(t[:d])}
    for number, name in enumerate(["conduit", "fracture", "matrix"]):
        slot = int(name == "matrix")  # the conduit and the fractures never share a cell
        found[Field(name, "u")] = fd.as_vector(u[slot * d :][:d])
        found[Field(name, "p")] = p[slot]
        found[Field(name, "p_bar")] = t[d + number]
    return found


def residual(
    problem: Any, where: Indicators, trial: dict[Field, Any], test: dict[Field, Any]
) -> Form:
    """Sum the package's terms to the paper's scheme."""
    mesh, mu, rock = problem.domain.mesh, problem.viscosity, problem.regions["reservoir"]
    terms: dict[tuple[str, str], Any] = {(type(t).__name__, t.continuum): t for t in TERMS}

    def symbols(field: Field) -> Symbols:
        return Symbols(trial[field], test[field], trial[field])

    def at(continuum: str, weight: Any, values: dict[Any, float]) -> At:
        measures: Any = Weighted(mesh, weight), Weighted(mesh, weight, on_facets=True)
        constants = {name: fd.Constant(value) for name, value in values.items()}
        return At(continuum, symbols, problem.domain.time, problem.degree, measures, constants)

    viscous = {"viscosity": mu, "least_penalty": 0}
    form = terms["Stokes", "conduit"].left(at("conduit", where.conduit, viscous))
    for name, kappa in (("fracture", rock.fracture_mobility), ("matrix", rock.matrix_mobility)):
        form += terms["Darcy", name].left(at(name, where.rock, {Role.RESISTANCE: 1 / kappa}))
    transfer = {Role.TRANSFER: rock.shape_factor * rock.matrix_mobility}
    form += terms["Exchange", "matrix"].left(at("matrix", where.rock, transfer))
    slip = {"friction": mu / np.sqrt(rock.fracture_mobility)}
    form += terms["Interface", "conduit"].left(at("conduit", where.conduit * where.by_rock, slip))
    outlet = {"pressure": problem.boundaries["outlet"].pressure}
    return form - terms["Pressure", "conduit"].right(at("conduit", where.outlet, outlet))


def solve_with_stock_scpc(problem: Any) -> dict[Field, Any]:
    """Solve one of `wells.problem`, which has numbers for all its values, and return its fields."""
    mesh, d, k = problem.domain.mesh, problem.domain.cells.dim, problem.degree
    sizes = [("DG", k, 2 * d), ("DG", k - 1, 2), ("HDiv Trace", k, d + 3)]
    space = fd.MixedFunctionSpace([fd.VectorFunctionSpace(mesh, f, n, dim=m) for f, n, m in sizes])
    w, z = fd.Function(space), fd.TestFunction(space)

    where, far = Indicators(problem.domain), problem.boundaries["farfield"]
    given = [where.farfield * fd.Constant(p) for p in (far.fracture_pressure, far.matrix_pressure)]
    trial = unpacked(w, where.traces, [0] * (d + 1) + given)
    test = unpacked(z, where.traces, [0] * (d + 3))
    form = residual(problem, where, trial, test)

    for absent in (Field("matrix", "u"), Field("matrix", "p")):
        form += fd.inner(trial[absent], test[absent]) * Weighted(mesh, where.conduit)
    for mask, t, s in zip(where.traces, fd.split(w)[2], fd.split(z)[2], strict=True):
        form += t * s * Weighted(mesh, 1 - mask, on_facets=True)

    exact = {"quadrature_degree": 2 * k}
    fd.solve(form == 0, w, solver_parameters=STOCK, form_compiler_parameters=exact)
    return trial


def differences(problem: dp.Problem) -> dict[str, float]:
    """Return the relative L² difference between the two solutions, in each field."""
    stock, ours = solve_with_stock_scpc(problem), dp.solve(problem, preset="direct")
    domain, found = problem.domain, {}
    for name, region, u, p in [
        ("conduit", "conduit", ours.velocity, ours.pressure),
        ("fracture", "reservoir", ours.velocity, ours.pressure),
        ("matrix", "reservoir", ours.matrix_velocity, ours.matrix_pressure),
    ]:
        for kind, field in {"u": u, "p": p}.items():
            squares = (stock[Field(name, kind)] - field) ** 2, field**2
            error, size = (fd.assemble(square * domain.dx(region)) for square in squares)
            found[f"{name} {kind}"] = np.sqrt(error / size)
    # The fractures' mass balance gives the flow across the interface.
    n = fd.FacetNormal(domain.mesh)
    u = stock[Field("fracture", "u")]
    crossing = fd.div(u) * domain.dx("reservoir") - fd.dot(u, n) * domain.ds("farfield")
    found["interface flow"] = abs(fd.assemble(crossing) / ours.interface_flow - 1)
    return found


def main() -> None:
    """Print the differences for one mesh."""
    options = parser(__doc__, None)
    options.add_argument(
        "--shape", choices=["horizontal", "vertical", "well3d"], default="horizontal"
    )
    options.add_argument("--n", type=int, default=8, help="steps per unit length")
    options.add_argument("--degree", type=int, default=2)
    args = parsed(options)
    problem = wells.problem(args.shape, args.n, args.degree)
    problem.penalty = "paper"
    for name, difference in differences(problem).items():
        say(f"{name:15} {difference:.1e}")


if __name__ == "__main__":
    main()
