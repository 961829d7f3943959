"""A round wellbore in 3D, meshed by Gmsh, in real rock at 300 bar with a drawdown of 0.1 bar."""

from pathlib import Path
from tempfile import TemporaryDirectory

from dualporosity.demos import wells
from dualporosity.demos.common import CASES, parsed, parser
from mpi4py import MPI

import dualporosity as dp


def problem(size: float) -> dp.Problem:
    """Return the problem of the example `wellbore`, with cells of `size` metres at the well."""
    with TemporaryDirectory() as folder:
        text = (CASES / "wellbore.geo").read_text()
        geometry = Path(folder, "wellbore.geo")
        geometry.write_text(text.replace("size = 0.04", f"size = {size}"))
        # Only the first rank reads the mesh, but all ranks must load the same case.
        first = MPI.COMM_WORLD.bcast(geometry)
        built = dp.load_case(CASES / "wellbore.toml", {"mesh.file": first}).problem
    built.reference_density = None  # so that no Reynolds number is computed
    return built


def main() -> None:
    """Solve the problem, print its flows, and write its picture and fields."""
    options = parser(__doc__, "wellbore")
    options.add_argument("--size", type=float, default=0.04, help="of a cell at the well, in m")
    args = parsed(options)
    wells.report(dp.solve(problem(args.size)), "A round wellbore", args.output / "wellbore")


if __name__ == "__main__":
    main()
