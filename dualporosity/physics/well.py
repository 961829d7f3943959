"""`Well`, the public class for a vertical well that the mesh does not know of."""

import numpy as np

from dualporosity.errors import InputError
from dualporosity.physics import well_keys as keys
from dualporosity.physics.catalogue import Settings, settings
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key


@settings("well")
class Well(Settings):
    """A vertical well, anywhere in the rock of a 2D or 3D mesh, or on the axis of one in r and z.

    It has a `production_rate`, or a `pressure`, or neither. It is then shut, but water may still
    pass through it from one layer to another. Its screen has one pressure along its length, and is
    open to the fractures. The settings are keywords, and are listed last.

    Raises
    ------
    InputError
        If a setting is missing or contradicts another. Values are checked by the solvers.

    Examples
    --------
    >>> pumped = Well(at=[300, 250], radius=0.15, production_rate=5e-3, lowest_head=280)
    >>> slug = Well(at=[340, 250], radius=0.05, casing_radius=0.05, initial_head=301)
    """

    def __post_init__(self) -> None:
        given = self._for_terms()
        if keys.AT.name in given:
            _check_pair(given, keys.AT, "two numbers, x and y. In 3D, give elevations as screen")
        if keys.SCREEN.name in given:
            first, second = _check_pair(given, keys.SCREEN, "two elevations")
            if first == second:
                raise InputError("screen has no length: its two elevations are the same")
        given.one_of(keys.RATE, keys.PRESSURE)
        given.one_of(keys.CAPACITY, keys.CASING)
        for limit in (keys.LOWEST, keys.HIGHEST):
            if limit.name in given and keys.RATE.name not in given:
                raise InputError(f"{given.name(limit)} limits a rate, so give a production_rate")
        if keys.INITIAL.name in given:
            _check_slug(given)


def _check_pair(given: Given, key: Key, meaning: str) -> np.ndarray:
    """Return a key's value, which must be two finite numbers."""
    try:
        pair = np.array(given.get(key.name), float)
    except (TypeError, ValueError):
        pair = np.empty(0)
    if pair.shape != (2,) or not np.isfinite(pair).all():
        raise InputError(f"{key.name} must be {meaning}")
    return pair


def _check_slug(given: Given) -> None:
    """Refuse an initial pressure that could have no effect."""
    name = given.name(keys.INITIAL)
    if keys.PRESSURE.name in given:
        raise InputError(f"give only one of {name} and {given.name(keys.PRESSURE)}")
    if given.is_zero(keys.CAPACITY) and given.is_zero(keys.CASING):
        raise InputError(
            f"{name} needs a well that stores water. Give casing_radius or wellbore_storage"
        )
