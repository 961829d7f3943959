"""Time ten thousand particles in the example `protection_zone`, on its mesh and on a finer one."""

from collections import Counter
from time import perf_counter

import numpy as np
from dualporosity.demos.common import CASES, say

import dualporosity as dp

COUNT = 10_000
YEAR = 365.25 * 86400


def main() -> None:
    """Print the seconds of `Solution.track`, which include gathering the flow."""
    points = np.random.default_rng(0).uniform(0, [3000, 2000], (COUNT, 2))
    sets = {
        "from all over the map, to their ends": dp.Particles(points=points),
        "back from the well for 5 years, with 3 isochrones": dp.Particles(
            well="PW1", backward=True, count=COUNT, times=[YEAR / 7, YEAR, 5 * YEAR]
        ),
    }
    say(f"\n| cells | {COUNT:,} particles | points on a path | ends | seconds |")
    say("| --- " * 5 + "|")
    for cells in ([24, 16], [96, 64]):
        solution = dp.load_case(CASES / "protection_zone.toml", {"mesh.cells": cells}).solve()
        for name, particles in sets.items():
            start = perf_counter()
            tracks = solution.track(particles)
            seconds = perf_counter() - start
            length = np.mean([len(path) for path in tracks.paths])
            ends = ", ".join(f"{end} {count:,}" for end, count in Counter(tracks.end).most_common())
            count = solution.domain.cell_count
            say(f"| {count:,} | {name} | {length:.0f} | {ends} | {seconds:.1f} |")


if __name__ == "__main__":
    main()
