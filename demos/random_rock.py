"""The paper's Example 3: the horizontal well in rock whose mobilities are random, cell by cell."""

import numpy as np
from dualporosity.demos import wells
from dualporosity.demos.common import parsed, parser

import dualporosity as dp


def problem(shape: str, n: int, seed: int = 0) -> dp.Problem:
    """Return the paper's well with random mobilities, on a mesh of `n` steps per unit length.

    The arrays follow the mesh's own order of cells, so any number of ranks gives the same rock.
    """
    result = wells.problem(shape, n)
    random = np.random.default_rng(seed)
    result.regions["reservoir"] = dp.Reservoir(
        fracture_mobility=random.uniform(1e-2, 1, result.domain.cell_count),
        matrix_mobility=random.uniform(1e-6, 1e-4, result.domain.cell_count),
        shape_factor=0.9,
    )
    return result


def main() -> None:
    """Solve the problem, print its flows, and write its picture and fields."""
    options = parser(__doc__, "random_rock")
    options.add_argument("--n", type=int, default=64, help="steps per unit length")
    options.add_argument("--seed", type=int, default=0)
    args = parsed(options)
    solution = dp.solve(problem("horizontal", args.n, args.seed))
    wells.report(solution, f"Random rock, seed {args.seed}", args.output / "random_rock")


if __name__ == "__main__":
    main()
