"""The shape of the matrix's blocks, inside which pressure diffuses."""

import numpy as np

from dualporosity.errors import InputError
from dualporosity.physics.blocks import SHAPES
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.term import Data, Role, Site, Term
from dualporosity.physics.terms.darcy import MATRIX_FLOW

BLOCKS = Key(
    "matrix_blocks",
    "",
    'With matrix_flow = false: "slabs" or "spheres" in which pressure diffuses, or "lumped".',
    shape="word",
    choices=SHAPES,
    example='"slabs"',
)


class MatrixBlocks(Term):
    """It has no form of its own. In time, it gives the exchange a memory: see `physics/blocks.py`.

    The shape factor gives the blocks' size: σ = 3/L² for slabs of half-width L, and 15/R² for
    spheres of radius R.
    """

    table = "reservoir"
    continuum = "matrix"
    keys = (BLOCKS,)

    def applies(self, given: Given) -> bool:
        return BLOCKS.name in given and BLOCKS.choice(given[BLOCKS.name]) > 0

    def check(self, given: Given) -> None:
        if MATRIX_FLOW.name not in given:
            raise InputError(
                f'{BLOCKS.name} = "{given[BLOCKS.name]}" is for blocks that exchange fluid with '
                f"the fractures alone, but this matrix flows. Give {MATRIX_FLOW.name} = false"
            )

    def coefficients(self, site: Site) -> Data:
        shape = BLOCKS.choice(site.given[BLOCKS.name])
        return {Role.BLOCK_SHAPE: np.full((len(site.cells), 1), float(shape))}


TERMS = [MatrixBlocks()]
