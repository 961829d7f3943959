"""Time fits as whole commands on one rank, without pictures or ParaView files.

Each folder that is given may hold the files that nevada.toml, ione.toml or pratt.toml name. They
come with TTim's pumping tests. The comparison with TTim needs `pip install ttim lmfit`.
"""

import contextlib
import io
import json
import shutil
import sys
import tempfile
import warnings
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np
from dualporosity.demos.common import CASES

from benchmarks import pumping
from benchmarks.launch import CASE, HERE, command, heading, mesh_file, python, row

_BARE = "output={plots = false, paraview = false}"
_FIELD_TESTS = {"nevada": "double-porosity-*.txt", "ione": "ione.txt", "pratt": "pratt-slug.txt"}
#: The conductivity and the specific storage of each of five zones.
_ZONES = [(1e-4, 1e-5), (3e-4, 4e-5), (4e-5, 2e-5), (2e-4, 1e-4), (6e-5, 3e-5)]
_ZONES_GEOMETRY = """
SetFactory("OpenCASCADE");
For i In {1:5}
  Rectangle(i) = {200 * (i - 1), 0, 0, 200, 800};
EndFor
Coherence;
For i In {1:5}
  Physical Surface(Sprintf("zone%g", i)) = {i};
EndFor
Physical Curve("river") = Curve In BoundingBox{-1, -1, -1, 1, 801, 1};
Field[1] = MathEval; Field[1].F = "5 + 0.014 * Sqrt((x - 500)^2 + (y - 400)^2)";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0; Mesh.MeshSizeFromPoints = 0;
"""


def ours(case: Path, verb: str = "fit") -> tuple[float, dict[str, Any]]:
    """Return the seconds of a whole command, and its fit.json or its summary.json."""
    output = case.parent / "out"
    start = perf_counter()
    python(0, "-m", "dualporosity", verb, case, "--output", output, "--set", _BARE)
    seconds = perf_counter() - start
    result = output / ("fit.json" if verb == "fit" else "summary.json")
    return seconds, json.loads(result.read_text())


def trivial() -> float:
    """Return the seconds of a trivial run."""
    return command(CASE, f"mesh.file={mesh_file('horizontal', 4)}", ranks=0)["command_seconds"]


def timed(name: str, case: Path) -> dict[str, Any]:
    """Print a fit's row, with the medians of three turns, and return its fit.json."""
    turns = [(ours(case), trivial()) for _ in range(4)][1:]
    seconds, least = np.median([[we[0], other] for we, other in turns], axis=0)
    (_, found), _ = turns[-1]
    counts = len(found["parameters"]), found["iterations"], found["solves"]
    row(name, *counts, f"{seconds:.1f} s", f"{seconds - least:.1f} s", f"{seconds / least:.1f}")
    return found


def theirs(data: Path) -> tuple[float, float]:
    """Fit the same test with TTim, whose matrix is a layer that does not flow.

    Return the seconds of the fit alone, without the import, and its RMSE in m.
    """
    import ttim

    start = perf_counter()
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        rock = {"kaq": [1e-8, 1], "z": [0, -400, -401, -801], "c": 10, "Saq": [1e-4, 1e-5]}
        layers = ttim.ModelMaq(**rock, tmin=1e-5, tmax=3)
        well = ttim.Well(layers, rw=0.11, rc=0.1, tsandQ=[(0, 3093.12)], layers=1)
        layers.solve(silent=True)
        search = ttim.Calibrate(layers)
        for name, layer, first in (("kaq", 1, 2), ("Saq", 1, 1e-5), ("Saq", 0, 1e-4), ("c", 1, 10)):
            search.set_parameter(name=name, layers=layer, initial=first, pmin=1e-9)
        search.set_parameter_by_reference(name="rc", parameter=well.rc, initial=0.1, pmin=0)
        for name, x in (("pumpingwell", 0), ("110m", 110)):
            days, heads = np.loadtxt(data / f"double-porosity-{name}.txt").T
            search.series(name, x=x, y=0, layer=1, t=days, h=heads)
        search.fit(report=False)
    return perf_counter() - start, search.rmse()


def field_tests(data: list[Path], folder: Path) -> list[str]:
    """Time each field test whose readings are in some folders. Return lines with their values."""
    lines = []
    for name, pattern in _FIELD_TESTS.items():
        if not (files := [file for each in data for file in each.glob(pattern)]):
            continue
        for file in (HERE / f"{name}.toml", *files):
            shutil.copy(file, folder)
        found = timed(name, folder / f"{name}.toml")
        lines.append(f"{name}: RMSE {found['rmse']:.6f} m")
        for key, fitted in found["parameters"].items():
            share = fitted["standard_error"] / fitted["value"]
            lines.append(f"    {key}: {fitted['value']:.5g} ± {share:.2%}")
        if name == "nevada":
            seconds, rmse = np.median([theirs(folder) for _ in range(4)][1:], axis=0)
            lines.append(f"    TTim: RMSE {rmse:.6f} m, in {seconds:.2f} s for its fit alone")
    return lines


def _zones_case(fitted: bool) -> str:
    """Return the case of a well among five zones, with two piezometers in each."""
    lines = ['mesh = { file = "zones.geo", thickness = 20 }', "fluid.viscosity = 1e-3"]
    lines += ["initial.fracture_head = 0", "boundaries.river.head = 0"]
    lines += ["wells.pump = { at = [503, 398], radius = 0.1, production_rate = 0.01 }"]
    lines += ['time.report = { first = 100, last = 1e6, count = 40, spacing = "log" }']
    for number, values in enumerate(_ZONES, 1):
        conductivity, storage = ("{ fit = 1.5e-4 }", "{ fit = 5e-5 }") if fitted else values
        rock = f'model = "darcy", conductivity = {conductivity}, specific_storage = {storage}'
        lines.append(f"regions.zone{number} = {{ {rock} }}")
        for name, x, y in (f"a{number}", -150, 430), (f"b{number}", -40, 200):
            lines.append(f"probes.{name} = [{200 * number + x}, {y}]")
            if fitted:
                gauge = f'file = "{name}.csv", of = "probes.{name}.head"'
                lines.append(f"observations.{name} = {{ {gauge} }}")
    return "\n".join(lines)


def ten_values(folder: Path) -> str:
    """Fit ten values on a Gmsh mesh, and compare the time with that of one run."""
    (folder / "zones.geo").write_text(_ZONES_GEOMETRY)
    case = folder / "zones.toml"
    case.write_text(_zones_case(fitted=False))
    runs = [ours(case, "run") for _ in range(3)]
    forward, summary = np.median([seconds for seconds, _ in runs]), runs[0][1]
    history = np.genfromtxt(folder / "out" / "history.csv", delimiter=",", names=True)
    random = np.random.default_rng(0)
    for name in summary["probes"]:
        heads = history[f"probes{name}head"] + random.normal(0, 0.003, len(history))
        np.savetxt(folder / f"{name}.csv", np.column_stack([history["time"], heads]), delimiter=",")
    case.write_text(_zones_case(fitted=True))
    seconds, found = ours(case)
    fitted = zip(found["parameters"].values(), np.ravel(_ZONES), strict=True)
    miss = max(abs(each["value"] - truth) / each["standard_error"] for each, truth in fitted)
    return (
        f"Ten values with {summary['facet_unknowns']:,} facet unknowns: {seconds:.1f} s, which is "
        f"{seconds / forward:.1f} runs of {forward:.1f} s. It took {found['iterations']} rounds, "
        f"by {found['method']}. The values are within {miss:.1f} standard errors of the truth."
    )


def long_file(folder: Path) -> None:
    """Print the time to fit the example `gauge` to 100 made-up readings, and to 100,000."""
    for name in ("gauge.toml", "gauge.csv"):
        shutil.copy(CASES / name, folder)
    leakage = 1 / (900 * pumping.DAY * pumping.THICKNESS * pumping.WEIGHT)
    for times in (np.geomspace(2, 2e5, 100), 2.0 * np.arange(1, 100_001)):
        heads = 14.2 - 0.8 * pumping.exact(30, leakage=leakage, times=times) / pumping.WEIGHT
        heads += np.random.default_rng(0).normal(0, 0.003, len(times))
        stamps = np.datetime64("2024-03-01T08:30") + (1e3 * times).astype("timedelta64[ms]")
        rows = (f"{t},{h:.4f}\n".replace("T", ",") for t, h in zip(stamps, heads, strict=True))
        (folder / "gauge.csv").write_text("Date,Time,Level\n" + "".join(rows))
        timed(f"{len(times):,} readings", folder / "gauge.toml")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        columns = "whole command", "beyond a trivial run", "trivial runs"
        heading("fit", "values", "rounds", "full runs", *columns)
        values = field_tests([*map(Path, sys.argv[1:])], Path(name))
        long_file(Path(name))
        print("", *values, ten_values(Path(name)), sep="\n")
