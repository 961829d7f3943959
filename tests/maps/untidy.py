"""Seeded untidy layers, and measures of a map's mesh that use none of the package's geometry."""

import warnings

import numpy as np

import dualporosity as dp

CORNER = np.array([512000.0, 5123000.0])
SQUARE = CORNER + [[0, 0], [1000, 0], [1000, 1000], [0, 1000]]


def at(*points):
    """Place some points, which count from the square's corner, on the map."""
    return CORNER + np.array(points, float)


def box(left, bottom, right, top):
    return at([left, bottom], [right, bottom], [right, top], [left, top])


def meshed(outline=SQUARE, cell_size=100, **keys):
    """Return the mesh of a map, and its warnings in one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        data = dp.Map(outline, cell_size, **keys).mesh()
    return data, "\n".join(str(each.message) for each in caught)


def cell_areas(data):
    first, second = (data.points[data.cells[:, 1:]] - data.points[data.cells[:, :1]]).swapaxes(0, 1)
    return abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) / 2


def areas(data):
    return {group.name: cell_areas(data)[group.members].sum() for group in data.regions}


def facets(data, name):
    (group,) = (group for group in data.boundaries if group.name == name)
    return group.members


def facet_lengths(data, name):
    return np.linalg.norm(np.diff(data.points[facets(data, name)], axis=1)[:, 0], axis=1)


def lengths(data):
    return {group.name: facet_lengths(data, group.name).sum() for group in data.boundaries}


def touch(data, first, second):
    return bool(np.isin(facets(data, first), facets(data, second)).any())


def angles(data):
    """Return the cells' angles in degrees, by (cell, corner)."""
    corners = data.points[data.cells] @ [1, 1j]
    turns = (np.roll(corners, 1, axis=1) - corners) / (np.roll(corners, -1, axis=1) - corners)
    return abs(np.angle(turns, deg=True))


def densified(points, spacing, noise=0.0, random=None):
    """Give a polyline a vertex at every `spacing`, and shake all but its ends."""
    points = np.array(points, float)
    parts = [points[:1]]
    for start, end in zip(points[:-1], points[1:], strict=True):
        count = int(np.ceil(np.linalg.norm(end - start) / spacing))
        parts.append(np.linspace(start, end, count + 1)[1:])
    dense = np.concatenate(parts)
    if noise:
        dense[1:-1] += random.uniform(-noise, noise, dense[1:-1].shape)
    return dense


def blob(random, centre, radius, count):
    """Return a ring that does not cross itself, with its first point at its end too."""
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    waves = sum(
        random.uniform(0, 0.3 / n) * np.sin(n * angle + random.uniform(0, 7)) for n in (2, 3, 7)
    )
    ring = centre + radius * (1 + waves)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.concatenate([ring, ring[:1]])


def untidy_map(seed, line_count=14):
    """Return an outline, areas and lines that have every kind of flaw."""
    random = np.random.default_rng(seed)
    outline = blob(random, CORNER, 1000, random.choice([12, 200, 3000]))
    marl = blob(random, CORNER + random.uniform(-700, 700, 2), 500, random.choice([9, 900]))
    # The clay shares half of the marl's border, as someone else would have traced it.
    border = densified(marl[: len(marl) // 2], 7, 0.05, random)
    middle = marl[:-1].mean(axis=0)
    clay = np.concatenate([border, (middle + 1.4 * (border - middle))[::-1]])
    lens = blob(random, CORNER + random.uniform(-400, 400, 2), 150, 40)
    lines = [densified(outline[: len(outline) // 4], 5, 0.05, random)]
    while len(lines) < line_count:
        start, end = CORNER + random.uniform(-500, 500, 2), CORNER + random.uniform(-1200, 1200, 2)
        other = lines[random.integers(len(lines))]
        step = random.integers(len(other) - 1)
        on_other = other[step] + random.random() * (other[step + 1] - other[step])
        flaw = random.integers(4)
        if flaw == 0:  # it stops short of another, or overshoots it
            end = on_other + random.normal(0, random.choice([0.01, 1, 3]), 2)
        line = np.array([start, end])
        if flaw == 1:  # it runs along another
            line = np.array([start, *other[step : step + 200] + random.normal(0, 1, 2)])
        if flaw == 2:
            line = densified(line, 1, 0.3, random)
        lines.append(line)
    named = {f"line{number}": line for number, line in enumerate(lines)}
    return outline, {"marl": marl, "clay": clay, "lens": lens}, named


def size_near(domain, point):
    """Return the side of the cell that is nearest to a point, were it equilateral."""
    distances = np.linalg.norm(domain.cells.corners.mean(axis=1) - point, axis=1)
    return np.sqrt(domain.cells.volumes[distances.argmin()] / 0.433)
