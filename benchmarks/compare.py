"""Time this checkout against another, in turns, and check that both give the same results.

    python -m benchmarks.compare OTHER_CHECKOUT [--cases "well3d 12" ...] [--turns 5]

Each checkout runs the command with its own .venv, on the same mesh and case files. A first turn
warms the kernel cache and is not counted. The table gives medians, as "this / other (ratio)", and
the largest relative difference in the outflow, the exchange and the mean pressures. Nothing else
should run meanwhile.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.launch import HERE, heading, ours, row

#: Each case's reference mesh, its steps per unit length, and its ranks (0 for no mpiexec).
CASES = {
    "trivial": ("horizontal", 4, 0),
    "horizontal 128": ("horizontal", 128, 2),
    "well3d 12": ("well3d", 12, 2),
}
_UNITS = ("s", "s", "MiB")


def _median_costs(runs: list[dict[str, Any]]) -> np.ndarray:
    """Return the medians of the whole command's time, the solve's time and the peak memory."""
    costs = [[run["command_seconds"], run["seconds"]["solve"], run["peak_mib"]] for run in runs]
    return np.median(costs, axis=0)


def compare(name: str, interpreters: list[Path], turns: int) -> None:
    """Run one of the `CASES` with two interpreters in turns, and print its row of the table."""
    shape, n, ranks = CASES[name]
    runs: list[list[dict[str, Any]]] = [[], []]
    for turn in range(1 + turns):
        # The two swap places in each turn, so that a drift of the machine's speed favours neither.
        for side in (turn % 2, 1 - turn % 2):
            runs[side].append(ours(shape, n, ranks=ranks, interpreter=interpreters[side]))
    these, others = (side[1:] for side in runs)
    entries = [
        f"{this:.4g} / {other:.4g} {unit} ({this / other:.3f})"
        for this, other, unit in zip(
            _median_costs(these), _median_costs(others), _UNITS, strict=True
        )
    ]
    ratios = np.divide([run["values"] for run in these], [run["values"] for run in others])
    row(name, *entries, f"{abs(ratios - 1).max():.0e}")


def main() -> None:
    """Print the table for the cases that the command line names."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("other", type=Path, help="a checkout in which `make env` has been run")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--turns", type=int, default=5, help="the runs of each case that count")
    args = parser.parse_args()
    if args.turns < 1:
        parser.error("--turns must be at least 1")
    interpreters = [folder.absolute() / ".venv/bin/python" for folder in (HERE.parent, args.other)]
    for interpreter in interpreters:
        if not interpreter.exists():
            parser.error(f"there is no {interpreter}: run `make env` in that checkout")
    heading("case", "whole command", "solve", "peak memory", "difference")
    for name in args.cases:
        compare(name, interpreters, args.turns)


if __name__ == "__main__":
    main()
