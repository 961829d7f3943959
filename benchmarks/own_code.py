"""Time whole solves with each piece of our own C replaced by its counterpart in PETSc."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks import field
from benchmarks.launch import heading, ours, row
from benchmarks.real_meshes import layered_rock

_SMOOTHER = "mg_levels_fieldsplit_"
#: For each piece, the facet solver's options that replace it, under each preset that uses it.
_WITHOUT: dict[str, dict[str, list[str]]] = {
    "`Dissection`": {
        "direct": ["pc_type=cholesky"],
        "fieldsplit": [
            f"{prefix}pc_type=cholesky"
            for prefix in ("mg_coarse_", f"{_SMOOTHER}conduit_", f"{_SMOOTHER}reservoir_stiff_")
        ],
    },
    "`GaussSeidel`": {"fieldsplit": [f"{_SMOOTHER}reservoir_pc_type=sor"]},
    "`IncompleteCholesky`": {"multigrid": [f"{_SMOOTHER}conduit_pc_type=bjacobi"]},
    "Galerkin product": {"fieldsplit": ["pc_mg_galerkin_by_cells=false"]},
    "tile product": {
        name: ["mat_tile_product=false"] for name in ("direct", "fieldsplit", "multigrid")
    },
}
_IN_TIME = (
    "regions.reservoir.fracture_storage=1",
    "regions.reservoir.matrix_storage=1e-3",
    "initial={fracture_pressure = 1e4, matrix_pressure = 5e4}",
    "time={report = [0.05], step = 1e-3}",
)
Run = Callable[..., dict[str, Any]]
#: Each case's run, its preset, and the number of its turns.
_CASES: dict[str, tuple[Run, str, int]] = {
    "horizontal 64": (partial(ours, "horizontal", 64), "direct", 3),
    "horizontal 64, 50 steps": (partial(ours, "horizontal", 64, *_IN_TIME), "direct", 3),
    "horizontal 128": (partial(ours, "horizontal", 128), "fieldsplit", 3),
    "well3d 12": (partial(ours, "well3d", 12), "fieldsplit", 3),
    "cube 12": (partial(ours, "cube", 12), "multigrid", 3),
    "the field": (partial(field.solve, layered_rock(field.GRID)), "fieldsplit", 1),
}


def table() -> None:
    """Print, for each case, the time of a solve without each piece over that with it."""
    heading("case", "preset", "time", *_WITHOUT)
    for name, (run, preset, turns) in _CASES.items():
        variants: dict[str, list[str]] = {"all": []}
        variants |= {piece: by[preset] for piece, by in _WITHOUT.items() if preset in by}
        seconds: dict[str, list[float]] = {piece: [] for piece in variants}
        for _ in range(turns):
            for piece, options in variants.items():
                settings = (f"solver.condensed_field_{option}" for option in options)
                summary = run(f"solver.preset={preset}", *settings)
                seconds[piece].append(summary["seconds"]["solve"])
        medians = {piece: np.median(times) for piece, times in seconds.items()}
        ratios = (f"{medians[p] / medians['all']:.2f}" if p in medians else "" for p in _WITHOUT)
        row(name, f"`{preset}`", f"{medians['all']:.1f} s", *ratios)
