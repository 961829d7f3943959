"""The paper's Example 1: errors and rates on a manufactured solution, with its misprints mended."""

from pathlib import Path

import firedrake as fd
import numpy as np
from dualporosity.demos.common import parsed, parser, say
from ufl import as_vector, cos, div, exp, grad, inner, pi, sin, sym

import dualporosity as dp
from dualporosity.base.parallel import on_root
from dualporosity.output.plots import new_figure, save_figure

MU, KAPPA_F, KAPPA_M, SIGMA = 1.0, 1.0, 1.0, 0.5
#: The columns of the paper's tables: the velocity, the pressure, and a derivative of the velocity.
TABLES = {
    "conduit": ("u^s", "p^s", "grad u^s"),
    "fracture": ("u^d", "p^d", "div u^d"),
    "matrix": ("u^m", "p^m", "div u^m"),
}
Errors = dict[str, float]


def exact_solution(domain: dp.Domain) -> dict[str, tuple[fd.Function, fd.Function]]:
    """Return each continuum's velocity and pressure. In 3D they do not depend on z."""
    x, y, *rest = domain.x
    wave = cos(pi * x) * exp(y / 2)
    u_s = as_vector([-sin(pi * x) * exp(y / 2) / (2 * pi**2), wave / pi] + [0] * len(rest))
    p_d = -2 / (KAPPA_F * pi) * wave
    p_m = cos(pi * x) * cos(2 * pi * y) / (KAPPA_M * pi)
    return {
        "conduit": (u_s, (KAPPA_F * MU - 2) / (KAPPA_F * pi) * wave),
        "fracture": (-KAPPA_F * grad(p_d), p_d),
        "matrix": (-KAPPA_M * grad(p_m), p_m),
    }


def problem(domain: dp.Domain, degree: int) -> dp.Problem:
    """Set the sources and boundary values that give the exact solution."""
    (u_s, p_s), (u_d, p_d), (u_m, p_m) = exact_solution(domain).values()
    exchange = SIGMA * KAPPA_M * (p_m - p_d)
    rock = dp.Reservoir(
        fracture_mobility=KAPPA_F,
        matrix_mobility=KAPPA_M,
        shape_factor=SIGMA,
        slip_coefficient=KAPPA_F**0.5 * (1 + 4 * pi**2) / 2,
        fracture_source=div(u_d) - exchange,
        matrix_source=div(u_m) + exchange,
    )
    return dp.Problem(
        domain,
        viscosity=MU,
        degree=degree,
        penalty="paper",
        regions={
            "conduit": dp.Conduit(force=grad(p_s) - div(2 * MU * sym(grad(u_s)))),
            "reservoir": rock,
        },
        boundaries={
            "outlet": dp.Boundary(velocity=u_s),
            "farfield": dp.Boundary(fracture_pressure=p_d, matrix_pressure=p_m),
        },
    )


def errors(solution: dp.Solution) -> Errors:
    """Return the L² errors of the tables' columns, and the mass residuals."""
    domain = solution.domain
    result = dict(solution.mass_residual)
    degree = 2 * solution.velocity.ufl_element().degree() + 4
    for name, (u, p) in exact_solution(domain).items():
        u_h, p_h = solution.velocity, solution.pressure
        if name == "matrix":
            u_h, p_h = solution.matrix_velocity, solution.matrix_pressure
        dx = domain.dx("conduit" if name == "conduit" else "reservoir")(degree=degree)
        derivative = (grad if name == "conduit" else div)(u_h - u)
        for column, error in zip(TABLES[name], (u_h - u, p_h - p, derivative), strict=True):
            result[column] = fd.assemble(inner(error, error) * dx) ** 0.5
    return result


def study(shape: str, degree: int, sizes: list[int]) -> dict[int, Errors]:
    """Solve on the reference mesh of each size, and return the errors by its number of cells."""
    domains = (dp.Domain(dp.reference_mesh(shape, n), conduits=["conduit"]) for n in sizes)
    tight = {"condensed_field_ksp_rtol": 1e-12}
    return {
        domain.cell_count: errors(dp.solve(problem(domain, degree), solver_parameters=tight))
        for domain in domains
    }


def table(name: str, results: dict[int, dict[int, Errors]], dim: int) -> str:
    """Format one continuum's errors and rates, as Markdown."""
    lines = [f"| k | cells | {' | rate | '.join(TABLES[name])} | rate | mass residual |"]
    lines.append("| --- " * 9 + "|")
    for degree, rows in results.items():
        for before, cells in zip([0, *rows], rows, strict=False):
            entries = [str(degree), str(cells)]
            for column in TABLES[name]:
                error = rows[cells][column]
                entries.append(f"{error:.2e}")
                if before:
                    rate = dim * np.log(rows[before][column] / error) / np.log(cells / before)
                    entries.append(f"{rate:.1f}")
                else:
                    entries.append("-")
            lines.append(f"| {' | '.join(entries)} | {rows[cells][name]:.0e} |")
    return "\n".join(lines)


def plot(results: dict[int, dict[int, Errors]], dim: int, path: Path) -> None:
    """Plot the errors against the size of a cell."""
    figure = new_figure(12, 4)
    for axes, (name, columns) in zip(figure.subplots(1, 3), TABLES.items(), strict=True):
        for colour, (degree, rows) in enumerate(results.items()):
            h = np.array(list(rows)) ** (-1 / dim)
            for column, style in zip(columns, ("o-", "s--", "^:"), strict=True):
                values = [row[column] for row in rows.values()]
                axes.loglog(h, values, f"C{colour}{style}", label=f"{column}, k = {degree}")
        axes.set(title=name, xlabel=f"cells^(-1/{dim}) (dimensionless)")
        axes.set_ylabel("L² error (dimensionless)")
        axes.tick_params(which="minor", labelbottom=False)
        axes.legend(fontsize="small")
    save_figure(figure, path)


def main() -> None:
    """Print the tables and save the plot."""
    options = parser(__doc__, "manufactured")
    options.add_argument("--degrees", type=int, nargs="+", default=[2, 3])
    options.add_argument("--sizes", type=int, nargs="+", default=[4, 8, 16, 32, 64])
    options.add_argument("--dim", type=int, choices=[2, 3], default=2)
    args = parsed(options)
    shape = "square" if args.dim == 2 else "cube"
    results = {degree: study(shape, degree, args.sizes) for degree in args.degrees}
    for name in TABLES:
        say(f"\n{name}\n\n{table(name, results, args.dim)}")
    on_root(fd.COMM_WORLD, lambda: plot(results, args.dim, args.output / "convergence.png"))
    say(f"\nThe plot is in {args.output}")


if __name__ == "__main__":
    main()
