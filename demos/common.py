"""The folder of the bundled cases, and the argument parser and printing that the demos share."""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI

from dualporosity.cli.solver_options import split

CASES = Path(__file__).parent / "cases"


def parser(description: str | None, name: str | None) -> argparse.ArgumentParser:
    """Make a parser for `parsed`. Given the `name` of a folder of results, it has `--output`."""
    result = argparse.ArgumentParser(description=description, allow_abbrev=False)
    if name is not None:
        result.add_argument("--output", type=Path, default=Path("results", name))
    return result


def parsed(options: argparse.ArgumentParser) -> argparse.Namespace:
    """Parse the command line. Options with one dash are PETSc's, and any other must be known."""
    return options.parse_args(split(sys.argv[1:])[0])


def say(text: object) -> None:
    """Print from the first rank."""
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)
