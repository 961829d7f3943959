"""A drawdown test in a disc of dual-porosity rock, beside its Laplace-space solution.

    ω ∂p/∂t = κ Δp + λ (p^m - p),     (1 - ω) ∂p^m/∂t = (1 - κ) Δp^m - λ (p^m - p).

The well has radius 1 and takes 2π from the fractures. Both pressures stay 0 on the rim.
"""

from pathlib import Path

import mpmath as mp
import numpy as np
from dualporosity.demos.common import CASES, parsed, parser, say

import dualporosity as dp
from dualporosity.base.parallel import on_root
from dualporosity.output.history import bourdet
from dualporosity.output.plots import new_figure, save_figure

OMEGA, LAMBDA, KAPPA, RADIUS = 0.1, 1e-3, 0.9, 100


def analytic_drawdown(time: float) -> float:
    """Return the exact drawdown in the well, by Talbot's inversion of its Laplace transform."""

    def transform(s: mp.mpc) -> mp.mpc:
        a, b = OMEGA * s + LAMBDA, (1 - OMEGA) * s + LAMBDA
        # Each root is the squared wavenumber of one radial mode.
        half = (a / KAPPA + b / (1 - KAPPA)) / 2
        spread = mp.sqrt(half**2 - (a * b - LAMBDA**2) / (KAPPA * (1 - KAPPA)))
        impedances, ratios = [], []
        for root in (half + spread, half - spread):
            z = mp.sqrt(root)
            c = mp.besselk(0, z * RADIUS) / mp.besseli(0, z * RADIUS)
            value = mp.besselk(0, z) - c * mp.besseli(0, z)
            impedances.append(value / (z * (mp.besselk(1, z) + c * mp.besseli(1, z))))
            ratios.append((a - KAPPA * root) / LAMBDA)
        # The matrix fluxes of the two modes cancel at the well.
        mixed = ratios[1] * impedances[0] - ratios[0] * impedances[1]
        return mixed / ((ratios[1] - ratios[0]) * KAPPA * s)

    return float(mp.invertlaplace(transform, time, method="talbot", degree=12))


def simulation(times: np.ndarray) -> dp.Simulation:
    """Return the run that reports at `times`. Its viscosity is so low that the well has one
    pressure.
    """
    rock = dp.Reservoir(
        fracture_mobility=KAPPA,
        matrix_mobility=1 - KAPPA,
        shape_factor=LAMBDA / (1 - KAPPA),
        fracture_storage=OMEGA,
        matrix_storage=1 - OMEGA,
    )
    problem = dp.Problem(
        CASES / "disc.geo",
        viscosity=1e-6,
        regions={"well": dp.Conduit(production_rate=2 * np.pi), "rock": rock},
        boundaries={"rim": dp.Boundary(fracture_pressure=0, matrix_pressure=0)},
    )
    rest = dp.Initial(fracture_pressure=0, matrix_pressure=0)
    return dp.Simulation(problem, report=list(times), initial=rest)


def plot(times: np.ndarray, computed: np.ndarray, exact: np.ndarray, path: Path) -> None:
    """Draw both drawdowns with their derivatives."""
    figure = new_figure(7, 5)
    axes = figure.subplots()
    axes.loglog(times, exact, "k-", label="Laplace-space solution")
    axes.loglog(times, bourdet(np.log(times), exact), "k-")
    axes.loglog(times, computed, "C0o", label="drawdown")
    axes.loglog(times, bourdet(np.log(times), computed), "C1^", label="Bourdet derivative")
    axes.set(xlabel="time (dimensionless)", ylabel="drawdown and derivative (dimensionless)")
    axes.set_title("The derivative dips while the matrix feeds the fractures")
    axes.grid(which="both", alpha=0.25)
    axes.legend()
    save_figure(figure, path)


def main() -> None:
    """Run the test from t = 1 to 10,000, with automatic steps."""
    options = parser(__doc__, "well_test")
    options.add_argument("--per-decade", type=int, default=6, help="report times")
    args = parsed(options)
    times = np.logspace(0, 4, 4 * args.per_decade + 1)
    run = simulation(times)
    computed = np.array([-solution.mean_pressure["conduit"] for solution in run])
    comm = run.problem.domain.comm
    exact = on_root(comm, lambda: np.array([analytic_drawdown(time) for time in times]))
    say(f"{'time':>10}{'drawdown':>12}{'analytic':>12}")
    for row in zip(times, computed, exact, strict=True):
        say("{:10.4g}{:12.6f}{:12.6f}".format(*row))
    say(f"largest error {abs(computed / exact - 1).max():.3%}, {run.steps} steps")
    on_root(comm, lambda: plot(times, computed, exact, args.output / "well_test.png"))
    say(f"The plot is in {args.output}")


if __name__ == "__main__":
    main()
