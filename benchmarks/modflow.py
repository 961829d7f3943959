"""Write and run small models of one layer in MODFLOW 6, whose program `mf6` must be on the path."""

import subprocess
from collections.abc import Mapping
from pathlib import Path
from time import perf_counter

import numpy as np

from benchmarks.launch import TIMEOUT


def block(name: str, *lines: object) -> str:
    """Return a block of an input file."""
    return "\n".join([f"BEGIN {name}", *map(str, lines), f"END {name.split()[0]}\n"])


def arrays(**values: float | np.ndarray) -> list[str]:
    """Return the lines of some arrays, each of which is a constant or a table of rows."""
    lines = []
    for name, value in values.items():
        if isinstance(value, np.ndarray):
            lines += [name, "INTERNAL", *(" ".join(map(str, row)) for row in value)]
        else:
            lines += [name, f"CONSTANT {value}"]
    return lines


def centres(columns: int, rows: int, size: float) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y at the centres of square cells. The first row has the greatest y."""
    x, y = np.meshgrid(np.arange(columns) + 0.5, np.arange(rows)[::-1] + 0.5)
    return size * x, size * y


def run(
    folder: Path, packages: dict[str, str], options: str = "", transport: Mapping[str, str] = {}
) -> float:
    """Run a model, given the text of each file by its suffix. Return the command's seconds.

    `transport` has the files of any model of a solute, which takes the flow's solver settings.
    """
    of_flow = [name for name in packages if name not in ("tdis", "ims", "observed")]
    files = {f"m.{name}": text for name, text in packages.items()}
    files["m.nam"] = block("options", options)
    files["m.nam"] += block("packages", *(f"{name}6 m.{name}" for name in of_flow))
    models, exchanges, solvers = ["gwf6 m.nam m"], [], ["ims6 m.ims m"]
    if transport:
        files |= {f"t.{name}": text for name, text in transport.items()}
        files |= {"t.ims": packages["ims"], "t.exchange": block("options")}
        files["t.nam"] = block("packages", *(f"{name}6 t.{name}" for name in transport))
        models.append("gwt6 t.nam t")
        exchanges.append("gwf6-gwt6 t.exchange m t")
        solvers.append("ims6 t.ims t")
    files["mfsim.nam"] = (
        block("timing", "TDIS6 m.tdis")
        + block("models", *models)
        + block("exchanges", *exchanges)
        + block("solutiongroup 1", *solvers)
    )
    for name, text in files.items():
        Path(folder, name).write_text(text)
    start = perf_counter()
    subprocess.run(["mf6"], cwd=folder, capture_output=True, timeout=TIMEOUT, check=True)
    return perf_counter() - start
