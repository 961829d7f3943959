"""Check the package against Firedrake's own static condensation, on the paper's wells.

The package's UFL terms are put on one mixed space, and the whole problem is solved by the stock
`firedrake.SCPC` and MUMPS. None of the package's assembly or solvers takes part.

SCPC takes three fields, so the unknowns are packed into three vectors: the cells' velocities, the
cells' pressures, and the traces. Each is defined on the whole mesh. Where a component is no
unknown, its equation sets it to zero.
"""

from dataclasses import dataclass

import firedrake as fd
import numpy as np
from dualporosity.demos import wells
from dualporosity.demos.common import parsed, parser, say
from ufl import Form
from ufl.core.expr import Expr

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
    weight: Expr
    on_facets: bool

    def ufl_domain(self) -> fd.MeshGeometry:
        """Return the mesh, as a UFL measure does."""
        return self.mesh

    def __rmul__(self, integrand: Expr) -> Form:
        f = self.weight * integrand
        if self.on_facets:
            return f * fd.ds(self.mesh) + (f("+") + f("-")) * fd.dS(self.mesh)
        return f * fd.dx(self.mesh)


def solve_with_stock_scpc(problem: dp.Problem) -> dict[Field, Expr]:
    """Solve one of `wells.problem`, which has numbers for all its values, and return its fields."""
    domain, k, mu = problem.domain, problem.degree, problem.viscosity
    mesh, d = domain.mesh, domain.mesh.geometric_dimension
    rock, outlet, far = problem.regions["reservoir"], *problem.boundaries.values()

    # Indicators of the conduit's cells, and of the facets that touch each subdomain or boundary.
    conduit = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    conduit.dat.data[:] = (
        fd.assemble(fd.TestFunction(conduit.function_space()) * domain.dx("conduit")).dat.data_ro
        > 0
    )
    by_facet = fd.FunctionSpace(mesh, "HDiv Trace", 0)

    def facets(measure: fd.Measure | Weighted) -> np.ndarray:
        return fd.assemble(fd.TestFunction(by_facet) * measure).dat.data_ro > 0

    def on_facets(values: np.ndarray) -> fd.Function:
        function = fd.Function(by_facet)
        function.dat.data[:] = values
        return function

    by_conduit, by_rock = (facets(Weighted(mesh, c, True)) for c in (conduit, 1 - conduit))
    is_wall = facets(fd.ds(mesh)) & ~facets(domain.ds("outlet"))
    is_far = facets(domain.ds("farfield"))
    # The traces are ū and the three p̄. These are 1 where each is an unknown, and 0 elsewhere.
    masks = [on_facets(by_conduit & ~is_wall)] * d + [on_facets(by_conduit)]
    masks += [on_facets(by_rock & ~is_far)] * 2
    given = [0] * (d + 1) + [
        on_facets(is_far) * fd.Constant(p) for p in (far.fracture_pressure, far.matrix_pressure)
    ]

    sizes = [("DG", k, 2 * d), ("DG", k - 1, 2), ("HDiv Trace", k, d + 3)]
    space = fd.MixedFunctionSpace([fd.VectorFunctionSpace(mesh, f, n, dim=m) for f, n, m in sizes])
    w, test = fd.Function(space), fd.TestFunction(space)

    def unpacked(packed: Expr, offsets: list[Expr]) -> dict[Field, Expr]:
        u, p, t = (list(part) for part in fd.split(packed))
        t = [mask * each + offset for mask, each, offset in zip(masks, t, offsets, strict=True)]
        found = {Field("conduit", "u_bar"): fd.as_vector(t[:d])}
        for number, name in enumerate(["conduit", "fracture", "matrix"]):
            slot = name == "matrix"  # the conduit and the fractures never share a cell
            found[Field(name, "u")] = fd.as_vector(u[slot * d :][:d])
            found[Field(name, "p")] = p[slot]
            found[Field(name, "p_bar")] = t[d + number]
        return found

    fields, tests = unpacked(w, given), unpacked(test, [0] * (d + 3))

    def symbols(field: Field) -> Symbols:
        return Symbols(fields[field], tests[field], fields[field])

    def at(continuum: str, weight: Expr, values: dict[object, float]) -> At:
        measures = Weighted(mesh, weight, False), Weighted(mesh, weight, True)
        return At(
            continuum, symbols, 0, k, measures, {n: fd.Constant(v) for n, v in values.items()}
        )

    term = {(type(each).__name__, each.continuum): each for each in TERMS}
    kappa = {"fracture": rock.fracture_mobility, "matrix": rock.matrix_mobility}
    F = term["Stokes", "conduit"].left(
        at("conduit", conduit, {"viscosity": mu, "least_penalty": 0})
    )
    for name in kappa:
        F += term["Darcy", name].left(at(name, 1 - conduit, {Role.RESISTANCE: 1 / kappa[name]}))
    transfer = {Role.TRANSFER: rock.shape_factor * kappa["matrix"]}
    F += term["Exchange", "matrix"].left(at("matrix", 1 - conduit, transfer))
    friction = {"friction": mu / np.sqrt(kappa["fracture"])}
    F += term["Interface", "conduit"].left(at("conduit", conduit * on_facets(by_rock), friction))
    at_outlet = on_facets(facets(domain.ds("outlet")))
    F -= term["Pressure", "conduit"].right(at("conduit", at_outlet, {"pressure": outlet.pressure}))

    for kind in "up":
        absent = Field("matrix", kind)
        F += fd.inner(fields[absent], tests[absent]) * Weighted(mesh, conduit, False)
    idle = zip(masks, fd.split(w)[2], fd.split(test)[2], strict=True)
    F += sum((1 - mask) * t * s for mask, t, s in idle) * Weighted(mesh, 1, True)

    fd.solve(
        F == 0, w, solver_parameters=STOCK, form_compiler_parameters={"quadrature_degree": 2 * k}
    )
    return fields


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
