"""Sample and check the share of each cell's volume that its moving water fills."""

from collections.abc import Mapping

import numpy as np

from dualporosity.base.parallel import together
from dualporosity.discretisation.sampling import Sample, Sampler
from dualporosity.discretisation.spaces import Spaces, quadrature
from dualporosity.domain import Domain, Name
from dualporosity.errors import InputError
from dualporosity.physics.catalogue import terms_of
from dualporosity.physics.fields import ROCK
from dualporosity.physics.porosity import POROSITY, check_porosity
from dualporosity.problem import Region


def porosities(domain: Domain, spaces: Spaces, regions: Mapping[Name, Region]) -> np.ndarray:
    """Return the mean porosity by (owned cell, continuum of the rock). This is collective.

    It is 1 in a conduit, and in a continuum that does not flow.

    Raises:
        InputError: If a continuum that flows has no porosity, or one outside (0, 1].
    """
    found = np.ones((domain.cells.count, len(ROCK)))
    sampler = Sampler(domain, spaces)
    for name, region in regions.items():
        given, cells = region._for_terms(), domain.region(name).members
        flowing = {term.continuum for term in terms_of(region._table, given) if term.is_flow}
        for number, continuum in enumerate(ROCK):
            if continuum not in flowing:
                continue
            key = POROSITY[continuum]
            label = f"regions.{name}.{given.name(key)}"
            if key.name not in given:
                raise InputError(f"{label} is missing, and particles need it")
            values = sampler.coefficient(Sample(domain, label, given[key.name], [()]), cells)
            with together(domain.comm):
                check_porosity(label, values)
            if values.shape[1] > 1:
                values = values @ quadrature(spaces.dim, spaces.varying_degree)[1][:, None]
            found[cells, number] = values[:, 0]
    return found
