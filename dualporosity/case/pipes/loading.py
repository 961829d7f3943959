"""Read a `Pipe` from a Survex file, for Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dualporosity.base.parallel import on_root
from dualporosity.case.pipes.cave import read_cave
from dualporosity.domain import Domain, Name
from dualporosity.errors import InputError
from dualporosity.problem import Boundary, Pipe


def read_survey(
    path: str | os.PathLike[str],
    domain: Domain,
    *,
    at: Mapping[Name, Boundary] | None = None,
    **values: Any,
) -> Pipe:
    """Make a pipe of the underground legs in a Survex .3d file, as a case's key `survey` does.

    The call is collective, and only the first rank opens the file.

    Parameters
    ----------
    path
        The file that Survex's `cavern` wrote.
    domain
        The mesh. The survey is converted to its CRS and, in 2D, projected to x and y.
    at
        The conditions at stations, by any of their whole names.
    **values
        The `diameter`, `roughness`, `skin` and `cased` of a `Pipe`. By default the diameters come
        from the file's cross-sections.

    Returns
    -------
    Pipe
        A network whose `ids` are the stations' names.

    Raises
    ------
    InputError
        If the file is damaged or of another kind, has no such station, or lacks the diameters.

    Examples
    --------
    >>> cave = dp.read_survey("cave.3d", domain, at={"cave.spring.1": dp.Boundary(head=310)})
    """
    if not isinstance(domain, Domain):
        raise InputError(f"domain must be a Domain, such as problem.domain, not {domain!r:.60}")
    conditions = dict(at or {})
    given = {key: value for key, value in values.items() if value is not None}
    network, _ = on_root(
        domain.comm, lambda: read_cave(Path(path), domain, conditions, "diameter" not in given)
    )
    return Pipe(**network.arguments, **given, at=conditions)
