"""Run the example `field` at full size through the command, in gridded and in uniform rock."""

from typing import Any

import numpy as np
from dualporosity.demos.common import CASES

from benchmarks.launch import WORK, command
from benchmarks.real_meshes import field_geometry, layered_rock

GRID = (50, 50, 16)
#: Thiem's rate for 100 mD, 10 m, 10 bar, 2 cP, and radii of 500 m and 0.1 m.
THIEM = 2 * np.pi * 9.869233e-14 * 10 * 1e6 / (2e-3 * np.log(500 / 0.1))


def solve(permeability: np.ndarray, *others: str) -> dict[str, Any]:
    """Run the example with permeabilities in mD, of the shape `GRID`, and return its summary.

    The `others` are further settings, as for `--set`.
    """
    WORK.mkdir(parents=True, exist_ok=True)
    geometry, deck = WORK / "field.geo", WORK / "field.inc"
    geometry.write_text(field_geometry(sides=24, layers=GRID[2]), encoding="utf-8")
    edits = (CASES / deck.name).read_text(encoding="utf-8").partition("COPY")[2]
    values = "\n".join(f"{value:.5g}" for value in permeability.ravel(order="F"))
    deck.write_text(f"PERMX\n{values} /\nCOPY{edits}", encoding="utf-8")
    rock = "regions.rock.fracture_permeability"
    settings = [f"mesh.file={geometry}", f"{rock}.file={deck}", f"{rock}.grid={list(GRID)}"]
    return command(CASES / "field.toml", *settings, *others)


def gridded_and_uniform() -> dict[str, dict[str, Any]]:
    """Return the summaries for log-normal, layered rock and for uniform rock of 100 mD."""
    return {"gridded": solve(layered_rock(GRID)), "uniform": solve(np.full(GRID, 100.0))}
