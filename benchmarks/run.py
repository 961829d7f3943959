"""Print the tables of docs/performance.md. Nothing else should run meanwhile.

Each table has a function of its name. Runs that are compared take turns, because the machine's
speed drifts, and small runs first warm the kernel cache.
"""

import argparse
import json
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.launch import CASE, HERE, WORK, command, heading, mesh_file, ours, peer, python, row


def median(runs: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """Return the run whose solve took the median time."""

    def seconds(run: dict[str, Any]) -> float:
        return run["seconds"]["solve"] if "solver" in run else run["seconds"]

    ordered = sorted(runs, key=seconds)
    return ordered[len(ordered) // 2]


def cost(summary: dict[str, Any]) -> list[str]:
    """Format a run's size, solver, time and memory."""
    return [
        f"{summary['facet_unknowns']:,}",
        "`{preset}`, {iterations}".format(**summary["solver"]),
        f"{summary['seconds']['solve']:.1f} s",
        f"{summary['peak_mib'] / 1024:.1f} GiB",
    ]


def ngsolve() -> None:
    """Time the package against both of NGSolve's solvers, and check that all answers agree."""
    ours("horizontal", 8)
    ours("horizontal", 8, "solver.preset=fieldsplit")
    ours("well3d", 4, "solver.preset=fieldsplit")
    names = "mesh", "facet unknowns", "preset, iterations", "time", "memory"
    heading(
        *names, "NGSolve, direct", "NGSolve, two-level", "speed-up", "memory share", "difference"
    )
    for shape, n in (("horizontal", 64), ("horizontal", 128), ("well3d", 12)):
        turns: dict[str, list[dict[str, Any]]] = {"ours": [], "direct": [], "twolevel": []}
        for turn in range(5):
            turns["ours"].append(ours(shape, n))
            for solver in ("direct", "twolevel"):
                if not (turn and solver == "direct" and shape == "well3d"):  # it takes minutes
                    turns[solver].append(peer(shape, n, solver))
        we, *peers = (median(results) for results in turns.values())
        difference = max(abs(np.divide(we["values"], they["values"]) - 1).max() for they in peers)
        if not difference < 1e-6:
            raise SystemExit(f"the answers differ by {difference:.0e}")
        theirs = (f"{they['seconds']:.1f} s, {they['peak_mib'] / 1024:.1f} GiB" for they in peers)
        best = min(peers, key=lambda they: they["seconds"])
        ratios = best["seconds"] / we["seconds"]["solve"], we["peak_mib"] / best["peak_mib"]
        row(f"{shape} {n}", *cost(we), *theirs, *(f"{r:.2f}" for r in ratios), f"{difference:.0e}")


def large() -> None:
    """Print the time per unknown on large meshes. The largest needs about 20 GiB."""
    ours("well3d", 4)
    heading("mesh", "facet unknowns", "preset, iterations", "time", "memory", "per unknown")
    for shape, n, repeats in (("well3d", 12, 3), ("well3d", 36, 1), ("cube", 16, 1)):
        we = median(ours(shape, n) for _ in range(repeats))
        row(
            f"{shape} {n}",
            *cost(we),
            f"{1e6 * we['seconds']['solve'] / we['facet_unknowns']:.1f} µs",
        )


def ranks() -> None:
    """Time one rank against two. Two separate runs at once show what the second core can add."""

    def seconds(count: int) -> float:
        return ours("well3d", 16, ranks=count)["seconds"]["solve"]

    ours("well3d", 4)
    rounds = []
    with ThreadPoolExecutor(2) as pool:
        for _ in range(3):
            rounds.append([seconds(1), seconds(2), max(pool.map(seconds, (0, 0)))])
    one, two, both = np.median(rounds, axis=0)
    heading("well3d 16", "time", "work done, relative to one rank")
    row("one rank", f"{one:.1f} s", 1)
    row("two ranks", f"{two:.1f} s", f"{one / two:.2f}")
    row("two separate one-rank runs at once", f"{both:.1f} s", f"{2 * one / both:.2f}")


def own_code() -> None:
    """Print what each piece of our own C gains on whole solves."""
    from benchmarks.own_code import table

    for shape in ("horizontal", "well3d"):
        ours(shape, 4, "solver.preset=multigrid")
        ours(shape, 4, "solver.preset=fieldsplit")
    table()


def memory() -> None:
    """Print the planner's estimates of the peak memory beside the measured ones."""
    heading("mesh", "k", "preset", "facet unknowns", "estimate", "peak")
    for shape, n, degree, presets in (
        ("horizontal", 128, 2, ("direct", "fieldsplit", "multigrid")),
        ("horizontal", 256, 1, ("direct", "fieldsplit")),
        ("horizontal", 128, 3, ("direct", "fieldsplit")),
        ("well3d", 12, 2, ("direct", "fieldsplit", "multigrid")),
        ("well3d", 20, 2, ("fieldsplit", "multigrid")),
        ("well3d", 20, 1, ("fieldsplit",)),
        ("cube", 12, 2, ("fieldsplit", "multigrid")),
    ):
        for preset in presets:
            text = python(2, "-m", "benchmarks.memory", shape, n, preset, degree)
            unknowns, estimate, peak = json.loads(text)
            figures = f"{estimate:.1f} GiB", f"{peak:.1f} GiB"
            row(f"{shape} {n}", degree, f"`{preset}`", f"{unknowns:,}", *figures)


def first_run() -> None:
    """Time a first run, on an empty kernel cache, against the second."""
    heading("mesh", "first run", "second run")
    for shape, n in (("horizontal", 16), ("well3d", 4)):
        with tempfile.TemporaryDirectory() as folder:
            caches = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
            empty = {name: f"{folder}/{name}" for name in caches}
            times = [ours(shape, n, variables=empty)["seconds"]["solve"] for _ in range(2)]
        row(f"{shape} {n}", *(f"{time:.1f} s" for time in times))


def files() -> None:
    """Time reading and writing. The largest mesh has degree 1, so that it fits in memory."""
    ours("horizontal", 8, "degree=1")
    heading("mesh", "k", "cells", "read", "write", "solve", "share of read and write")
    for n, k in ((128, 2), (128, 1), (404, 1)):
        we = ours("horizontal", n, f"degree={k}")
        times = [we["seconds"][phase] for phase in ("read", "write", "solve")]
        share = f"{sum(times[:2]) / sum(times):.0%}"
        row(f"horizontal {n}", k, f"{we['cells']:,}", *(f"{time:.2f} s" for time in times), share)


def in_time() -> None:
    """Print the cost of a time step, the memory over many steps, and the cost of the well test."""
    steady = median(ours("horizontal", 64, "solver.preset=direct") for _ in range(3))
    heading("measurement", "result")
    row("steady `direct` solve, horizontal 64", f"{steady['seconds']['solve']:.2f} s")
    for item in json.loads(python(2, HERE / "stepping.py")).items():
        row(*item)


def quick(case: Path = HERE / "tuff.toml") -> None:
    """Time the whole command on a small pumping test, on one rank, against a trivial run."""
    runs: dict[str, list[object]] = {
        "a trivial run": [CASE, "--no-plots", "--set", f"mesh.file={mesh_file('horizontal', 4)}"],
        "the pumping test, with its files and pictures": [case],
    }
    for count in (86, 860):
        spaced = toml({"first": 3, "last": 252000, "count": count, "spacing": "log"})
        bare = "output={plots = false, paraview = false, checkpoint = false}"
        runs[f"{count} reports, with neither"] = [case, "--set", f"time.report={spaced}", bare]

    def timed(arguments: list[object]) -> list[float]:
        with tempfile.TemporaryDirectory(dir=WORK) as folder:
            start = perf_counter()
            python(0, "-m", "dualporosity", "run", "--output", folder, *arguments)
            whole = perf_counter() - start
            return [
                whole,
                *json.loads(Path(folder, "summary.json").read_text())["seconds"].values(),
            ]

    turns = np.median([[timed(each) for each in runs.values()] for _ in range(4)][1:], axis=0)
    heading("run", "whole command", "read", "solve", "write", "plot", "trivial runs")
    for name, times in zip(runs, turns, strict=True):
        row(name, *(f"{time:.1f} s" for time in times), f"{times[0] / turns[0, 0]:.1f}")


def iterations() -> None:
    """Print the iteration counts on the reference meshes, for hard problems and by ranks."""
    print(python(2, HERE / "iterations.py"))
    heading("ranks", "horizontal 32", "well3d 8")
    for count in (1, 2, 4, 8):
        counts = [
            " / ".join(
                str(ours(*mesh, f"solver.preset={preset}", ranks=count)["solver"]["iterations"])
                for preset in ("fieldsplit", "multigrid")
            )
            for mesh in (("horizontal", 32), ("well3d", 8))
        ]
        row(count, *counts)


def most_iterations(runs: list[dict[str, list[str]]]) -> None:
    """Print the rows that several runs share, with the most of each "fieldsplit / multigrid"."""
    for name in runs[0]:
        found = np.array([[entry.split(" / ") for entry in run[name]] for run in runs], int)
        row(name, *(f"{first} / {second}" for first, second in found.max(axis=0)))


def real_iterations() -> None:
    """Print the iteration counts on realistic meshes: the most that 1, 2 or 8 ranks take."""
    runs = [json.loads(python(n, "-m", "benchmarks.real_iterations")) for n in (1, 2, 8)]
    heading("mesh", "k = 1", "k = 2", "k = 3")
    most_iterations(runs)


def fracture_iterations() -> None:
    """Print the iteration counts with macrofractures: the most that 1, 2, 4 or 8 ranks take."""
    arguments = "-m", "benchmarks.fracture_networks", "iterations"
    runs = [json.loads(python(n, *arguments)) for n in (1, 2, 4, 8)]
    heading("network", "1e-8", "1e-4", "1", "1e4", "1e8")
    most_iterations(runs)


def fracture_networks() -> None:
    """Print the error against the time for regular networks of macrofractures, on one rank."""
    for dim in (2, 3):
        print(python(1, "-m", "benchmarks.fracture_networks", "errors", dim))


def fractured_well() -> None:
    """Print the errors in the rate of a well with several macrofractures."""
    print(python(1, "-m", "benchmarks.fractured_well"))


def convection() -> None:
    """Print the iteration counts for Navier-Stokes flow."""
    print(python(2, "-m", "benchmarks.convection"))


def resistances() -> None:
    """Print the iteration counts with faults, walls and leaks."""
    print(python(1, "-m", "benchmarks.faulted"))


def pumping() -> None:
    """Print the errors of pumping tests on the default disc."""
    print(python(1, "-m", "benchmarks.pumping"))


def layers() -> None:
    """Print the errors of aquifer tests on the default mesh in r and z."""
    print(python(1, "-m", "benchmarks.layers"))


def blocks() -> None:
    """Time the small pumping test with each shape of the matrix's blocks, on one rank."""
    shapes = "lumped", "slabs", "spheres"
    bare = "output={plots = false, paraview = false, checkpoint = false}"

    def run(shape: str) -> dict[str, Any]:
        rock = "regions.tuff.matrix_flow=false", f"regions.tuff.matrix_blocks={shape}"
        return command(HERE / "tuff.toml", bare, *rock, ranks=0)

    turns = [[run(shape) for shape in shapes] for _ in range(4)][1:]
    found = [median(runs) for runs in zip(*turns, strict=True)]
    heading("blocks", "facet unknowns", "time", "share")
    for shape, we in zip(shapes, found, strict=True):
        seconds = we["seconds"]["solve"]
        share = seconds / found[0]["seconds"]["solve"]
        row(shape, f"{we['facet_unknowns']:,}", f"{seconds:.2f} s", f"{share:.2f}")


def pipes() -> None:
    """Print the errors of a long well and of near fields, and the cost of a cave in its rock."""
    print(python(1, "-m", "benchmarks.pipes"))
    print(python(1, "-m", "benchmarks.near_field"))

    def run(links: int, cells: int) -> dict[str, Any]:
        return json.loads(python(2, "-m", "benchmarks.pipes", links, cells))

    run(100, 2)
    run(0, 8)
    turns = [[run(links, 12) for links in (0, 10_000)] for _ in range(3)]
    heading("links", "facet unknowns", "preset, iterations", "Newton steps", "time", "memory")
    for links, we in zip((0, 10_000), map(median, zip(*turns, strict=True)), strict=True):
        solver = "`{preset}`, {iterations}".format(**we), we["nonlinear_iterations"]
        costs = f"{we['seconds']:.1f} s", f"{we['peak_mib'] / 1024:.2f} GiB"
        row(f"{links:,}", f"{we['unknowns']:,}", *solver, *costs)


def wells() -> None:
    """Print the errors of wells in coarse cells, and the cost of 500 of them."""
    print(python(1, "-m", "benchmarks.wells"))

    def run(count: int, cells: int, dim: int) -> dict[str, Any]:
        return json.loads(python(2, "-m", "benchmarks.wells", count, cells, dim))

    heading("mesh", "wells", "facet unknowns", "preset, iterations", "time", "memory")
    for cells, dim in (334, 2), (48, 3):
        run(2, 8, dim)
        for count in (0, 500):
            we = run(count, cells, dim)
            size = f"{we['unknowns']:,}", "`{preset}`, {iterations}".format(**we)
            costs = f"{we['seconds']:.1f} s", f"{we['peak_mib'] / 1024:.2f} GiB"
            row(f"{dim}D", count, *size, *costs)


def records() -> None:
    """Time years of daily recharge, beside MODFLOW 6 if `mf6` is on the path."""
    print(python(0, "-m", "benchmarks.catchment"))


def water_table() -> None:
    """Time a year of daily recharge on unconfined rock, in the same way."""
    print(python(0, "-m", "benchmarks.catchment", "--water-table"))


def cylinder() -> None:
    """Print the errors of steady and periodic Navier-Stokes flow past a cylinder."""
    print(python(2, "-m", "benchmarks.cylinder"))


def fits() -> None:
    """Time fits to made-up readings. Given their data, benchmarks/fitting.py times field tests."""
    print(python(0, "-m", "benchmarks.fitting"))


def models() -> None:
    """Print the time and memory of each model of rock, on one box."""
    case = HERE / "box.toml"
    dual = {"model": "dual-porosity", "fracture_permeability": "100 mD"}
    dual |= {"matrix_permeability": "0.1 mD", "shape_factor": "1e-4 m^-2"}
    rocks = {
        "dual-porosity": toml(dual),
        "`matrix_flow = false`": toml(dual | {"matrix_flow": False}),
        "`darcy`": toml({"model": "darcy", "permeability": "100 mD"}),
    }
    heading("box", "rock", "facet unknowns", "preset, iterations", "time", "memory", "shares")
    for cells in ([300, 300], [24, 24, 24]):

        def run(rock: str, cells: list[int]) -> dict[str, Any]:
            mesh = f"mesh.cells={cells}", f"mesh.size={[100] * len(cells)}"
            return command(case, *mesh, f"regions.rock={rock}")

        for rock in rocks.values():
            run(rock, [2] * len(cells))
        turns = [[run(rock, cells) for rock in rocks.values()] for _ in range(3)]
        found = [median(runs) for runs in zip(*turns, strict=True)]
        costs = np.array([[each["seconds"]["solve"], each["peak_mib"]] for each in found])
        for name, each, shares in zip(rocks, found, costs / costs[0], strict=True):
            row(" × ".join(map(str, cells)), name, *cost(each), "{:.2f}, {:.2f}".format(*shares))


def toml(table: dict[str, Any]) -> str:
    """Return a flat dictionary as an inline table of TOML."""
    return "{" + ", ".join(f"{key} = {json.dumps(value)}" for key, value in table.items()) + "}"


def field() -> None:
    """Time a layered field around a well, and check that uniform rock gives Thiem's rate."""
    from benchmarks.field import THIEM, gridded_and_uniform

    heading("rock", "facet unknowns", "preset, iterations", "time", "memory", "rate", "imbalance")
    for name, summary in gridded_and_uniform().items():
        rate = summary["outflow"]["wellhead"]["conduit"]
        row(name, *cost(summary), f"{rate:.6g} m³/s", f"{abs(summary['imbalance']) / rate:.0e}")
    print(f"\nThe uniform rock's rate is {rate / THIEM - 1:+.3%} from Thiem's.")
    if abs(rate / THIEM - 1) > 0.005:
        raise SystemExit("that is more than 0.5%")


def main() -> None:
    """Run the chosen tables."""
    functions = ngsolve, large, ranks, first_run, files, in_time, quick, iterations, real_iterations
    others = (
        convection,
        resistances,
        fracture_iterations,
        fracture_networks,
        fractured_well,
        pumping,
        layers,
        blocks,
        pipes,
        wells,
        records,
        water_table,
        cylinder,
        fits,
        models,
        field,
        own_code,
        memory,
    )
    tables = {function.__name__: function for function in (*functions, *others)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["ngsolve"], help=f"all, or of {list(tables)}")
    names = parser.parse_args().tables
    if unknown := set(names) - {"all", *tables}:
        parser.error(f"unknown tables {sorted(unknown)}; choose from {list(tables)}")
    for name in tables if "all" in names else names:
        tables[name]()


if __name__ == "__main__":
    main()
