"""What `check` prints of a case's tracers."""

from collections.abc import Iterator

from dualporosity.case.display import settings_lines
from dualporosity.case.study import Study
from dualporosity.case.times import time_text
from dualporosity.physics.catalogue import KEYS


def description(study: Study) -> Iterator[str]:
    """Yield the lines on each tracer: its values, and its release at each place."""
    if study.problem.tracers:
        yield "\nTracers, in steady flow" if study.has_steady_flow else "\nTracers"
    for name, settings in study.resolved.get("tracers", {}).items():
        yield f"  {name}: degree {settings.get('degree', study.problem.degree)}"
        own = {key: value for key, value in settings.items() if key in KEYS["tracer"]}
        yield from settings_lines(own, "tracer")
        for place, release in settings.get("at", {}).items():
            yield f"    at {place}"
            own = {key: value for key, value in release.items() if key in KEYS["release"]}
            yield from settings_lines(own, "release")
            if "mass" in release:
                yield f"      time: {time_text(release.get('time', study.start), study.origin)}"
