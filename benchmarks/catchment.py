"""Time years of daily recharge on a catchment, as whole commands on one rank, beside MODFLOW 6.

MODFLOW runs only if `mf6` is on the path. Its model has 80 by 60 cells and eight steps a day.
"""

import json
import shutil
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

from benchmarks.launch import HERE, TIMEOUT, heading, python, row

_BARE = "output={plots = false, paraview = false}"
_WELL = "wells.pump={at = [2030, 1470], radius = 0.15, skin = 2, production_rate = 0.005}"
#: Each run's days, and its overrides of the case.
_RUNS = {
    "a year, without pictures or ParaView files": (365, [_BARE]),
    "the same with a well": (365, [_BARE, _WELL]),
    "30 years": (30 * 365, [_BARE]),
    "a year, with all files and pictures": (365, []),
}
_COLUMNS, _ROWS, _STEPS = 80, 60, 8


def rain(days: int) -> np.ndarray:
    """Return the recharge of each day, in m/day. A third of the days have some."""
    random = np.random.default_rng(7)
    return np.round(random.exponential(4e-3, days) * (random.random(days) < 1 / 3), 5)


def ours(days: int, settings: list[str]) -> tuple[float, float, np.ndarray]:
    """Return the seconds of the whole command, its peak memory in MiB, and the daily outflow."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        case = shutil.copy(HERE / "catchment.toml", folder)
        table = np.column_stack([np.arange(days), rain(days)])
        np.savetxt(folder / "rain.csv", table, "%g", ",", header="day,rain", comments="")
        reports = f'time.report={{every = "1 day", last = "{days} day"}}'
        arguments = "run", case, "--output", folder / "out", "--set", reports, *settings
        start = perf_counter()
        python(0, "-P", "-m", "dualporosity", *arguments)
        seconds = perf_counter() - start
        peak = json.loads((folder / "out" / "summary.json").read_text())["peak_mib"]
        history = np.genfromtxt(folder / "out" / "history.csv", delimiter=",", names=True)
    return seconds, peak, history["total_outflow"]


def _modflow_files() -> dict[str, str]:
    """Return the input files of the year in MODFLOW, in metres and days."""
    size = 4000 / _COLUMNS
    x, y = np.meshgrid(size * (np.arange(_COLUMNS) + 0.5), size * (np.arange(_ROWS)[::-1] + 0.5))
    k = 20 * np.exp(1.5 * np.sin(x / 400) * np.cos(y / 300))

    def block(name: str, *lines: object) -> str:
        return "\n".join([f"BEGIN {name}", *map(str, lines), f"END {name.split()[0]}\n"])

    def constants(**values: float) -> list[str]:
        return [f"{name}\nCONSTANT {value}" for name, value in values.items()]

    days = rain(365)
    river = (f"1 {number} 1 0 {100 * value} river" for number, value in enumerate(k[:, 0], 1))
    packages = "dis", "ic", "npf", "sto", "rch", "ghb"
    return {
        "mfsim.nam": block("timing", "TDIS6 m.tdis")
        + block("models", "gwf6 m.nam m")
        + block("exchanges")
        + block("solutiongroup 1", "ims6 m.ims m"),
        "m.tdis": block("dimensions", f"NPER {len(days)}")
        + block("perioddata", *[f"1 {_STEPS} 1"] * len(days)),
        "m.ims": block("nonlinear", "OUTER_DVCLOSE 1e-5", "OUTER_MAXIMUM 50")
        + block("linear", "INNER_DVCLOSE 1e-6", "INNER_MAXIMUM 300"),
        "m.nam": block("packages", *(f"{name}6 m.{name}" for name in packages)),
        "m.dis": block("dimensions", "NLAY 1", f"NROW {_ROWS}", f"NCOL {_COLUMNS}")
        + block("griddata", *constants(delr=size, delc=size, top=40, botm=-10)),
        "m.ic": block("griddata", *constants(strt=0)),
        "m.npf": block(
            "griddata", *constants(icelltype=0), "k\nINTERNAL", *(" ".join(map(str, r)) for r in k)
        ),
        "m.sto": block("griddata", *constants(iconvert=0, ss=4e-4))
        + block("period 1", "TRANSIENT"),
        "m.rch": block("options", "READASARRAYS")
        + "".join(block(f"period {n}", *constants(recharge=r)) for n, r in enumerate(days, 1)),
        "m.ghb": block("options", "BOUNDNAMES", "OBS6 FILEIN m.obs")
        + block("dimensions", f"MAXBOUND {_ROWS}")
        + block("period 1", *river),
        "m.obs": block("continuous FILEOUT river.csv", "q ghb river"),
    }


def modflow() -> tuple[float, np.ndarray]:
    """Return the seconds of the command `mf6`, and its outflow at the end of each day, in m³/s."""
    with TemporaryDirectory() as folder:
        for name, text in _modflow_files().items():
            Path(folder, name).write_text(text)
        start = perf_counter()
        subprocess.run(["mf6"], cwd=folder, capture_output=True, timeout=TIMEOUT, check=True)
        seconds = perf_counter() - start
        rates = np.loadtxt(Path(folder, "river.csv"), delimiter=",", skiprows=1, usecols=1)
    return seconds, -rates[_STEPS - 1 :: _STEPS] / 86400


def main() -> None:
    """Print the median times of three turns, and the errors against a much finer run."""
    *_, finest = ours(365, [_BARE, "mesh.cells=[64, 48]", "degree=3", "time.tolerance=1e-6"])
    ours(365, [_WELL])  # which compiles the kernels

    def error(outflow: np.ndarray) -> str:
        return f"{abs(outflow - finest).max() / finest.max():.3%}"

    turns, peers = [], []
    for _ in range(3):
        turns.append([ours(*run) for run in _RUNS.values()])
        if shutil.which("mf6"):
            peers.append(modflow())
    heading("run", "whole command", "memory", "error in the daily outflow")
    if peers:
        seconds = np.median([each for each, _ in peers])
        row("a year in MODFLOW 6", f"{seconds:.1f} s", "", error(peers[0][1]))
    for number, (name, runs) in enumerate(zip(_RUNS, zip(*turns, strict=True), strict=True)):
        seconds, peak = np.median([run[:2] for run in runs], axis=0)
        row(name, f"{seconds:.1f} s", f"{peak:.0f} MiB", "" if number else error(runs[0][2]))


if __name__ == "__main__":
    main()
