"""Read a field from a raster, for Python."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from dualporosity.case.validation import KeyFault, validated
from dualporosity.case.value_schema import DataFile
from dualporosity.case.values import Converter
from dualporosity.domain import Domain, Name
from dualporosity.errors import InputError
from dualporosity.formats.toml.assignments import toml_value
from dualporosity.physics.keys import Key


def read_raster(
    path: str | os.PathLike[str],
    domain: Domain,
    to: str | None = None,
    *,
    region: Name | None = None,
    boundary: Name | None = None,
    **keys: Any,
) -> np.ndarray:
    """Average a GeoTIFF or an ESRI ASCII grid over each cell of a mesh, as a case file does.

    The call is collective, and only the first rank opens the file. It needs the extra `maps`.

    Parameters
    ----------
    path
        The local file. Its CRS is converted to the domain's, if both have one.
    domain
        The mesh.
    to
        The SI unit to convert the values to, such as "m/s". By default they are not converted.
    region
        The only region in which values are needed.
    boundary
        A group of facets to average along. Each cell beside it gets the mean along its facets.
    **keys
        The keys of a raster in a case: `unit`, `scale`, `offset`, `band` and `fill`.

    Returns
    -------
    numpy.ndarray
        A value for each cell of the whole mesh, or a row for several bands, which any field takes.
        The cells outside a `region`, or away from a `boundary`, have NaN.

    Raises
    ------
    InputError
        If a key is unknown, or the file cannot be read, or it has no data where it is needed.

    Examples
    --------
    >>> rain = dp.read_raster("rain.tif", domain, "m/s", unit="mm/year", scale=0.4)
    >>> river = dp.Boundary(head=dp.read_raster("ground.tif", domain, boundary="river", offset=-1))
    """
    if not isinstance(domain, Domain):
        raise InputError(f"domain must be a Domain, such as problem.domain, not {domain!r:.60}")
    if region is not None and boundary is not None:
        raise InputError("give a region or a boundary, not both")
    if not domain.cells.from_file:
        raise InputError(
            "a raster gives an array by cell, which a Firedrake mesh cannot take. Make the Domain "
            "from the mesh's file"
        )
    given = {key: value for key, value in keys.items() if value is not None}
    try:
        spec = validated(DataFile, toml_value(given | {"file": path}))
    except KeyFault as error:
        raise InputError(f"{'.'.join(map(str, error.path))}: {error}") from None
    if to is None and (spec.unit or isinstance(spec.offset, str)):
        raise InputError('a unit needs the SI unit to convert it to, as in to="m/s"')
    key = None if to is None else Key("raster", to, "")
    return Converter(domain, Path(), None, 1.0).raster(key, spec, region, boundary)
