"""What `check` prints of a case's wells."""

from collections.abc import Iterator

from dualporosity.case.display import settings_lines
from dualporosity.case.study import Study
from dualporosity.physics.catalogue import KEYS


def description(study: Study) -> Iterator[str]:
    """Yield the lines on each table of wells: its values, and how any file was understood."""
    if study.problem.wells:
        yield f"\nWells ({len(study.problem.wells):,})"
    for name, settings in study.resolved.get("wells", {}).items():
        yield f"  {name}"
        yield from (f"      {note}" for note in study.file_notes.get(f"wells.{name}", ()))
        own = {key: value for key, value in settings.items() if key in KEYS["well"]}
        yield from settings_lines(own, "well")
