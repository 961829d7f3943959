"""Sample the bottom and the top of unconfined rock, and find the steps between its cells."""

from functools import cached_property

import numpy as np

from dualporosity.base.limits import LARGEST_COEFFICIENT
from dualporosity.errors import InputError
from dualporosity.physics.saturation import BOTTOM, TOP, Column
from dualporosity.physics.term import Site

#: Rock that has no top is this thick, in m.
_ENDLESS = 1e6
#: The fall Δ across a cell, as a multiple of the usual step between two triangles. With this
#: value, a film on an even slope has about its true thickness.
_FALL_IN_STEPS = 1.25
#: Bottoms that differ by less than this, in m, are level.
_LEVEL = 1e-9


class Relief:
    """The bottom and the top of one region. Making one is collective, and so are its properties.

    Attributes:
        bottoms, heights: The bottom, and the distance up to the top, in m by (cell, node).
        steps: Each unconfined neighbour's mean bottom less the cell's, by (cell, facet), or else 0.
        largest_steps: The largest step around the two cells of each facet, plus 1 m.
    """

    def __init__(self, site: Site) -> None:
        if site.geometry.dim == 3 or site.axisymmetric:
            where = "r and z" if site.axisymmetric else "3D"
            raise InputError(
                f"{site.name}.bottom is for a 2D map. In {where}, the mesh has the bottom: give "
                "specific_yield on its top boundary"
            )
        self._site = site
        self.bottoms = site.value(BOTTOM)
        self.heights = _heights(site)
        site.require(np.min(self.heights, axis=1) > 0, f"{site.name}.bottom is not below its top")
        self._bottoms, self._heights, self._is_unconfined = _cell_means(site)
        steps = self._differences(self._bottoms)
        steps[abs(steps) <= _LEVEL] = 0
        self.steps = steps[site.cells]
        own = 1 + abs(steps).max(axis=1)
        self.largest_steps = (own[:, None] + np.maximum(self._differences(own), 0))[site.cells]
        # Δ follows the harmonic mean of the greatest steps up and down. So it is zero beside a
        # single cliff, over which the potential needs no correction.
        up, down = (np.maximum(sign * steps, 0).max(axis=1) for sign in (1, -1))
        falls = _FALL_IN_STEPS * 2 * up * down / (up + down + 1e-300)
        # A film must not conduct better than the whole layer, or the potential is not convex.
        self._falls = np.minimum(falls, self._heights)

    @cached_property
    def _sides(self) -> np.ndarray:
        """The number of unconfined cells at each facet of each owned cell."""
        return self._site.geometry.sides(self._is_unconfined)

    def _differences(self, values: np.ndarray) -> np.ndarray:
        """Return each unconfined neighbour's value less the cell's, by (owned cell, facet)."""
        geometry = self._site.geometry
        own = np.broadcast_to((values * self._is_unconfined)[:, None], geometry.facets.shape)
        return geometry.combine(geometry.facets, own) - self._sides * own

    @property
    def column(self) -> Column:
        """The column of each cell."""
        site = self._site
        arrays = self._bottoms, self._heights, self._falls
        bottom, height, fall = (each[site.cells, None] for each in arrays)
        return Column(bottom, height, fall, 1 / site.weight, 1 / site.thickness)

    @property
    def beyond(self) -> dict[str, np.ndarray]:
        """The "bottom", "height" and "fall" beyond each (cell, facet), or else the cell's own."""
        arrays = {"bottom": self._bottoms, "height": self._heights, "fall": self._falls}
        cells = self._site.cells
        return {
            name: (each[:, None] + self._differences(each))[cells] for name, each in arrays.items()
        }

    @property
    def is_open(self) -> np.ndarray:
        """Marks the facets beyond which the head may be at any depth, by (cell, facet).

        They have a given pressure or leak, or lie beside a conduit or beside confined rock.
        """
        site = self._site
        is_inner = ~site.geometry.exterior
        return (is_inner & (self._sides < 2))[site.cells] | site.held


def floor_pressures(site: Site) -> np.ndarray:
    """Return the pressure at the lower bottom beside each facet of a boundary, by (facet, 1).

    It is far below any other beside confined rock. The call is collective.
    """
    geometry = site.geometry
    cells, _ = np.nonzero(site.facets)
    if not site.given.has_water_table:
        return np.full((len(cells), 1), -LARGEST_COEFFICIENT)
    means, _, is_unconfined = _cell_means(site)
    depths = np.where(is_unconfined, _ENDLESS - means, 2 * _ENDLESS)[cells]
    deepest = geometry.combine(geometry.facets[site.facets], depths, largest=True)
    return site.weight * (_ENDLESS - deepest)[:, None]


def _heights(region: Site) -> np.ndarray:
    """Return the distance from a region's bottom up to its top, by (cell, node)."""
    if TOP.name in region.given:
        return region.value(TOP) - region.value(BOTTOM)
    return np.full((len(region.cells), 1), _ENDLESS)


def _cell_means(site: Site) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each owned cell's mean bottom and height, and a mask of the cells that have them."""
    bottoms, heights = np.zeros((2, site.geometry.count))
    is_unconfined = np.zeros(site.geometry.count, bool)
    for region in (region for region in site.rock() if BOTTOM.name in region.given):
        bottoms[region.cells] = region.cell_means(region.value(BOTTOM))
        heights[region.cells] = region.cell_means(_heights(region))
        is_unconfined[region.cells] = True
    return bottoms, heights, is_unconfined
