"""Make a pipe's network of a Survex file, in a mesh's coordinates. Nothing here is collective."""

import warnings
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.case.pipes import passages
from dualporosity.case.pipes.network import Network
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about
from dualporosity.formats.gis.crs import transformed
from dualporosity.formats.survex import DUPLICATE, Place, SurvexFile, read_survex
from dualporosity.mesh.station_ids import StationIds, some_of, spelt

#: In plan, stations above one another are set this far apart, in m. The file resolves 0.01 m.
_APART = 1e-3


def read_cave(
    path: Path, domain: Domain, listed: Iterable[object], with_sizes: bool
) -> tuple[Network, list[str]]:
    """Return the network of a Survex file, and lines that say how the file was understood.

    `listed` are the names of the stations that have conditions. With `with_sizes`, the network's
    arguments include the diameters that the file's cross-sections give.
    """
    survey = read_survex(path)
    with about(path):
        wanted = _listed_stations(survey, listed)
        legs, left_out = passages.passage_legs(survey, set(wanted.values()))
        reasons = ", ".join(f"{count:,} {why}" for why, count in left_out.items() if count)
        if not legs:
            raise InputError(f"it has no underground legs. Left out: {reasons or 'none'}")
        numbers: dict[Place, int] = {}
        for leg in legs:
            numbers.setdefault(leg.start, len(numbers))
            numbers.setdefault(leg.end, len(numbers))
        ends = np.array([(numbers[leg.start], numbers[leg.end]) for leg in legs])
        names, aliases = _names(survey, numbers, wanted)

        surveyed = np.array(list(numbers)) / 100
        lengths = np.linalg.norm(surveyed[ends[:, 1]] - surveyed[ends[:, 0]], axis=1)
        points, placing = _placed(surveyed, survey.crs, domain)
        notes = [
            f"{path.name}: {len(names):,} stations on {len(legs):,} legs, {placing}",
            f"legs left out: {reasons or 'none'}",
        ]
        if needed := sum(bool(leg.flags & DUPLICATE) for leg in legs):
            notes.append(f"{needed:,} duplicate leg(s) kept, as the only way to other stations")
        if survey.version == 1:
            warnings.warn(
                f"{path}: its format, version 1, does not mark surface legs, named splays or "
                "duplicates, so they count as passages. Run cavern on its source again",
                stacklevel=1,
            )
        arguments: dict[str, Any] = {"links": np.array(names, object)[ends]}
        if domain.cells.dim == 2:
            points = _in_plan(points)
            arguments["length"] = lengths
            notes.append("projected to x and y, with each leg's true length for its friction")
        if with_sizes:
            sizes, note = _diameters(survey, path, numbers, names, ends, lengths)
            arguments["diameter"] = sizes[ends].mean(axis=1)
            notes.append(note)
    # A station that is listed by two of its names is given twice, and the `Pipe` merges the two.
    others = [name for name in wanted if name in aliases]
    arguments["ids"] = names + others
    arguments["points"] = np.vstack([points, points[[aliases[name] for name in others]]])
    return Network(arguments, names, ends, [], aliases), notes


def _listed_stations(survey: SurvexFile, listed: Iterable[object]) -> dict[str, Place]:
    """Return the place of each listed station, and refuse a name that the file does not have."""
    names = list(survey.stations)
    lookup = StationIds(names)
    found = {}
    for given in map(spelt, listed):
        index = lookup.find(given)
        if index is None:
            # Survex puts names in lower case, and the names of their surveys in front.
            ending = f".{given}".lower()
            alike = [name for name in names if f".{name}".lower().endswith(ending)]
            hint = f"Give its whole name: {some_of(alike)}" if alike else lookup.suggestion(given)
            raise InputError(f"it has no station '{given:.80}'. {hint}")
        found[names[index]] = survey.stations[names[index]]
    return found


def _names(
    survey: SurvexFile, numbers: dict[Place, int], wanted: dict[str, Place]
) -> tuple[list[str], dict[str, int]]:
    """Return a name for each point, and the point of each other name.

    A point takes the name that it is listed by, or else its shortest.
    """
    for name, place in wanted.items():
        if place not in numbers:
            raise InputError(f"the station {name} is on no passage: only surface legs or splays")
    chosen: dict[int, str] = {}
    aliases = {}
    for name in sorted(survey.stations, key=lambda name: (name not in wanted, len(name), name)):
        number = numbers.get(survey.stations[name])
        if number is not None and chosen.setdefault(number, name) != name:
            aliases[name] = number
    return [chosen.get(number, f"unnamed {number + 1}") for number in numbers.values()], aliases


def _placed(points: np.ndarray, crs: str | None, domain: Domain) -> tuple[np.ndarray, str]:
    """Convert points to the mesh's coordinates. Return them with a phrase on their CRS."""
    if crs is None:
        return points, "with no CRS, so in the mesh's own x and y, in metres"
    if domain.crs is None:
        return points, f"in {crs:.60}, which is taken to be the mesh's CRS too"
    plan = transformed(points[:, :2], crs, domain.crs) * domain.length_unit
    is_moved = abs(plan - points[:, :2]).max() > _APART
    phrase = f"converted from {crs:.60} to the mesh's CRS" if is_moved else f"in {crs:.60}"
    return np.column_stack([plan, points[:, 2]]), phrase


def _in_plan(points: np.ndarray) -> np.ndarray:
    """Drop the points' z, and part those that then coincide, such as the two ends of a shaft.

    A `Pipe` would merge them, and so lose the shaft, or join passages that only cross. They move
    towards the middle of the cave, so that they stay inside a mesh on whose boundary they lie.
    """
    plan = points[:, 0] + 1j * points[:, 1]
    above: Counter[complex] = Counter()
    steps = np.zeros(len(plan))
    for number, place in enumerate(plan.tolist()):
        steps[number] = above[place]
        above[place] += 1
    plan += _APART * steps * np.exp(1j * np.angle(plan.mean() - plan))
    return np.column_stack([plan.real, plan.imag])


def _diameters(
    survey: SurvexFile,
    path: Path,
    numbers: dict[Place, int],
    names: list[str],
    ends: np.ndarray,
    lengths: np.ndarray,
) -> tuple[np.ndarray, str]:
    """Return the diameter at each point, in m, and a line on where those come from."""
    by_place = passages.measured_diameters(survey)
    measured = np.array([by_place.get(place, np.nan) for place in numbers])
    lacking = np.isnan(measured)
    if lacking.all():
        raise InputError(
            "it has no cross-sections (LRUD) on its passages. Give the pipe a diameter"
        )
    sizes = passages.interpolated(measured, ends, lengths)
    if len(remote := np.flatnonzero(np.isnan(sizes))):
        sizes[remote] = np.median(measured[~lacking])
        warnings.warn(
            f"{path}: {len(remote):,} station(s) ({some_of([names[each] for each in remote])}) are "
            f"in pieces of the cave with no cross-section, and take the median diameter, "
            f"{sizes[remote[0]]:.3g} m",
            stacklevel=1,
        )
    note = (
        f"diameters of {sizes.min():.3g} to {sizes.max():.3g} m, from the cross-sections at "
        f"{np.count_nonzero(~lacking):,} station(s)"
    )
    if between := np.count_nonzero(lacking) - len(remote):
        note += f", and interpolated at {between:,}"
    return sizes, note
