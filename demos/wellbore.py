"""A round wellbore in 3D, meshed by Gmsh, in real rock at 300 bar with a drawdown of 0.1 bar."""

from pathlib import Path
from tempfile import TemporaryDirectory

from dualporosity.demos import wells
from dualporosity.demos.common import CASES, parser

import dualporosity as dp

MILLIDARCY, BAR = 9.869233e-16, 1e5


def problem(size: float) -> dp.Problem:
    """Return the problem, with cells of a given size at the well."""
    rock = dp.Reservoir(
        fracture_permeability=[100 * MILLIDARCY, 100 * MILLIDARCY, 20 * MILLIDARCY],
        matrix_permeability=0.1 * MILLIDARCY,
        shape_factor=12,
    )
    with TemporaryDirectory() as folder:
        geometry = Path(folder, "wellbore.geo")
        text = (CASES / geometry.name).read_text()
        geometry.write_text(text.replace("size = 0.04", f"size = {size}"))
        return dp.Problem(
            geometry,
            viscosity=1e-3,
            regions={"well": dp.Conduit(), "rock": rock},
            boundaries={
                "wellhead": dp.Boundary(pressure=299.9 * BAR),
                "sides": dp.Boundary(fracture_pressure=300 * BAR, matrix_pressure=300 * BAR),
            },
        )


def main() -> None:
    """Solve and report."""
    options = parser(__doc__, "wellbore")
    options.add_argument("--size", type=float, default=0.04, help="of a cell at the well, in m")
    args = options.parse_known_args()[0]
    wells.report(dp.solve(problem(args.size)), "A round wellbore", args.output / "wellbore")


if __name__ == "__main__":
    main()
