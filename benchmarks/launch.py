"""Write the reference meshes, run the command or NGSolve on them, and print Markdown tables."""

import json
import os
import subprocess
import sys
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import meshio
import numpy as np
import psutil

from dualporosity.mesh.data import cell_facets, row_labels
from dualporosity.mesh.grids import reference_mesh

HERE = Path(__file__).parent
WORK = Path("results", "benchmarks").absolute()
CASE = HERE.parent / "demos" / "cases" / "horizontal.toml"
#: The seconds after which a run is stopped.
TIMEOUT = 3600
#: These let Open MPI start more ranks than cores, and make a waiting rank give up its core.
OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def row(*cells: object) -> None:
    """Print a row of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*cells: str) -> None:
    """Start a Markdown table with these column names."""
    print()
    row(*cells)
    row(*["---"] * len(cells))


@cache
def mesh_file(shape: str, n: int) -> Path:
    """Write a reference mesh in MSH 2.2 ASCII, with its interface tagged for NGSolve."""
    data = reference_mesh(shape, n)
    dim = data.points.shape[1]
    conduit, reservoir = data.regions
    facets = cell_facets(data.cells)
    labels = row_labels(facets.reshape(-1, dim)).reshape(data.cells.shape)
    interface = facets[conduit.members][np.isin(labels[conduit.members], labels[reservoir.members])]
    groups = [(group.name, group.tag, data.cells[group.members]) for group in data.regions]
    groups += [(group.name, group.tag, group.members) for group in data.boundaries]
    groups.append(("interface", 13, interface))
    tags = [np.full(len(rows), tag) for _, tag, rows in groups]
    path = WORK / f"{shape}{n}.msh"
    path.parent.mkdir(parents=True, exist_ok=True)
    meshio.Mesh(
        np.pad(data.points, ((0, 0), (0, 3 - dim))),
        [(("line", "triangle", "tetra")[rows.shape[1] - 2], rows) for _, _, rows in groups],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: np.array([tag, rows.shape[1] - 1]) for name, tag, rows in groups},
    ).write(path, file_format="gmsh22", binary=False)
    return path


def python(
    ranks: int,
    *arguments: object,
    interpreter: Path | str = sys.executable,
    variables: Mapping[str, str] = {},
) -> str:
    """Run Python under mpiexec, or alone for 0 ranks, and return what it prints.

    `variables` are added to its environment.
    """
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    environment = {**os.environ, "MPIEXEC_TIMEOUT": str(TIMEOUT), **variables}
    if ranks > psutil.cpu_count(logical=False):
        environment |= OVERSUBSCRIBE
    done = subprocess.run(
        [*launcher, str(interpreter), *map(str, arguments)],
        env=environment,
        stdout=subprocess.PIPE,
        text=True,
        timeout=TIMEOUT + 30,
        check=True,
    )
    return done.stdout


def command(case: Path, *settings: str, ranks: int = 2, **options: Any) -> dict[str, Any]:
    """Run a case with `dualporosity run --set SETTINGS`. The `options` are those of `python`.

    Return its summary.json, with the time of the whole command added as "command_seconds".
    """
    WORK.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=WORK) as folder:
        arguments = ["run", case, "--output", folder, "--no-progress", "--no-plots"]
        start = perf_counter()
        # Without -P, any interpreter would import the package from the working directory.
        python(ranks, "-P", "-m", "dualporosity", *arguments, "--set", *settings, **options)
        seconds = perf_counter() - start
        return json.loads(Path(folder, "summary.json").read_text()) | {"command_seconds": seconds}


def ours(shape: str, n: int, *settings: str, **options: Any) -> dict[str, Any]:
    """Run the paper's well on a reference mesh. The other arguments are those of `command`.

    Return its summary, with the outflow, the exchange and the mean pressures added as "values".
    """
    mesh = f"mesh.file={mesh_file(shape, n)}"
    summary = command(CASE, mesh, "penalty=paper", *settings, **options)
    outflow = summary["outflow"]["outlet"]["conduit"]
    return summary | {"values": [outflow, summary["exchange"], *summary["mean_pressure"].values()]}


def peer(shape: str, n: int, solver: str) -> dict[str, Any]:
    """Run the paper's well in NGSolve on 2 threads, and return its time, memory and "values"."""
    arguments = HERE / "ngsolve_peer.py", mesh_file(shape, n), 2, solver
    text = python(0, *arguments, variables={"OMP_NUM_THREADS": "2"})
    return json.loads(text.splitlines()[-1])
