"""Time a plume in uniform flow against MODFLOW 6, if its program `mf6` is on the path.

The aquifer is 400 m by 200 m, and 1 m thick. Its water moves at 1 m/day along x, with
dispersivities of 2 m and 0.2 m. The plume starts as a Gaussian and travels for 200 days. MODFLOW
has 200 by 100 cells, 400 steps and its TVD scheme. Both errors are the largest at the centres of
MODFLOW's cells, over the exact peak.
"""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter

import numpy as np

import dualporosity as dp
from benchmarks import modflow
from benchmarks.launch import HERE, heading, python, row

CASE = HERE / "plume.toml"
_COLUMNS, _ROWS, _SIZE = 200, 100, 2.0
_DAYS, _STEPS = 200, 400
#: The further arguments of each of our runs.
_RUNS = {"ours, with its files and pictures": [], "ours, with `--no-plots`": ["--no-plots"]}


def exact(x: np.ndarray, y: np.ndarray, days: float) -> np.ndarray:
    """Return the concentration in an aquifer without edges."""
    along, across = 64 + 4 * days, 64 + 0.4 * days
    exponent = (x - 80 - days) ** 2 / along + (y - 100) ** 2 / across
    return 64 / np.sqrt(along * across) * np.exp(-exponent / 2)


def error(concentrations: np.ndarray) -> float:
    """Return the largest error of the final values in MODFLOW's cells, over the peak."""
    wanted = exact(*modflow.centres(_COLUMNS, _ROWS, _SIZE), _DAYS)
    return float(abs(concentrations.reshape(wanted.shape) - wanted).max() / wanted.max())


def our_error() -> float:
    """Solve the case in this process, and return its `error`."""
    points = np.stack(modflow.centres(_COLUMNS, _ROWS, _SIZE), axis=-1)
    return error(dp.load_case(CASE).solve().at(points)["tracers.plume"])


def our_seconds(arguments: list[str]) -> float:
    """Return the time of the whole command on one rank."""
    with TemporaryDirectory() as folder:
        start = perf_counter()
        python(0, "-P", "-m", "dualporosity", "run", CASE, "--output", folder, *arguments)
        return perf_counter() - start


def in_modflow() -> tuple[float, float]:
    """Return the seconds of the command `mf6`, and its `error`."""
    block, arrays = modflow.block, modflow.arrays
    x, y = modflow.centres(_COLUMNS, _ROWS, _SIZE)
    heads = 10 - x / 40
    ends = [f"1 {i + 1} {j + 1} {heads[i, j]}" for i in range(_ROWS) for j in (0, _COLUMNS - 1)]
    grid = block("dimensions", "NLAY 1", f"NROW {_ROWS}", f"NCOL {_COLUMNS}")
    grid += block("griddata", *arrays(delr=_SIZE, delc=_SIZE, top=1, botm=0))
    flow = {
        "tdis": block("dimensions", "NPER 1") + block("perioddata", f"{_DAYS} {_STEPS} 1"),
        "ims": block("nonlinear", "OUTER_DVCLOSE 1e-5", "OUTER_MAXIMUM 50")
        + block("linear", "INNER_DVCLOSE 1e-6", "LINEAR_ACCELERATION bicgstab"),
        "dis": grid,
        "ic": block("griddata", *arrays(strt=heads)),
        "npf": block("options", "SAVE_SPECIFIC_DISCHARGE")
        + block("griddata", *arrays(icelltype=0, k=10)),
        "chd": block("dimensions", f"MAXBOUND {len(ends)}") + block("period 1", *ends),
    }
    transport = {
        "dis": grid,
        "ic": block("griddata", *arrays(strt=exact(x, y, 0))),
        "mst": block("griddata", *arrays(porosity=0.25)),
        "adv": block("options", "SCHEME tvd"),
        "dsp": block("options", "XT3D_OFF") + block("griddata", *arrays(alh=2, ath1=0.2)),
        "ssm": block("sources"),
        "oc": block("options", "CONCENTRATION FILEOUT t.ucn")
        + block("period 1", "SAVE CONCENTRATION LAST"),
    }
    with TemporaryDirectory() as folder:
        seconds = modflow.run(Path(folder), flow, transport=transport)
        saved = Path(folder, "t.ucn").read_bytes()
    return seconds, error(np.frombuffer(saved[-8 * x.size :]))  # the array follows a header


def main() -> None:
    """Print the median times of three turns, and the errors."""
    ours = f"{our_error():.2%}"
    our_seconds(["--no-plots"])  # which compiles the kernels
    turns, peers = [], []
    for _ in range(3):
        turns.append([our_seconds(arguments) for arguments in _RUNS.values()])
        if shutil.which("mf6"):
            peers.append(in_modflow())
    heading("run", "whole command", "error, over the peak")
    if peers:
        seconds, theirs = np.median(peers, axis=0)
        row("MODFLOW 6", f"{seconds:.1f} s", f"{theirs:.2%}")
    for name, seconds in zip(_RUNS, np.median(turns, axis=0), strict=True):
        row(name, f"{seconds:.1f} s", ours)


if __name__ == "__main__":
    main()
