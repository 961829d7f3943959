"""The folder of the bundled cases, and the argument parser and printing that the demos share."""

import argparse
from pathlib import Path

from mpi4py import MPI

CASES = Path(__file__).parent / "cases"


def parser(description: str | None, name: str) -> argparse.ArgumentParser:
    """Make a parser with `--output`. Use `parse_known_args`, so that PETSc gets its options."""
    result = argparse.ArgumentParser(description=description, allow_abbrev=False)
    result.add_argument("--output", type=Path, default=Path("results", name))
    return result


def say(text: object) -> None:
    """Print from the first rank."""
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)
