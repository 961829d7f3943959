"""Storage in the rock: S ∂p/∂t."""

from ufl import Form

from dualporosity.errors import InputError
from dualporosity.physics.fields import ROCK, At
from dualporosity.physics.given import Given
from dualporosity.physics.keys import Key
from dualporosity.physics.saturation import BOTTOM
from dualporosity.physics.term import STORAGE_RELEASE, Data, Role, Site, Term


class Storage(Term):
    """d/dt (S p, q)."""

    table = "reservoir"
    always = True
    report = STORAGE_RELEASE

    def __init__(self, continuum: str, *keys: Key) -> None:
        self.continuum = continuum
        self.keys = keys

    def applies(self, given: Given) -> bool:
        return super().applies(given) and BOTTOM.name not in given

    def coefficients(self, site: Site) -> Data:
        if self.keys[0].name not in site.given:
            raise InputError(
                f"{site.name}.{site.given.name(self.keys[0])} is missing: flow in time needs it "
                "(porosity × compressibility), or a specific storage"
            )
        return {Role.CAPACITY: site.value(self.keys[0])}

    def stored(self, at: At) -> Form:
        return at[Role.CAPACITY] * at.p * at.q * at.dx


def _key(continuum: str) -> Key:
    return Key(
        f"{continuum}_storage",
        "1/Pa",
        "Porosity times compressibility, for flow in time.",
        sign="not negative",
        inactive="tiny",
        example='"1e-5 1/bar"',
    )


KEYS = {continuum: _key(continuum) for continuum in ROCK}
TERMS = [Storage(continuum, key) for continuum, key in KEYS.items()]
