"""The interface: a continuous normal velocity and stress, and Beavers-Joseph-Saffman slip."""

import numpy as np
from ufl import Form, dot, inner

from dualporosity.physics.fields import At
from dualporosity.physics.keys import VISCOSITY, Key
from dualporosity.physics.term import Data, Site, Term
from dualporosity.physics.terms.darcy import FRACTURES, tensors

SLIP = Key(
    "slip_coefficient",
    "",
    "α. The friction on the interface is αμ/√k_f, or αμ/√κ_f for a mobility.",
    sign="not negative",
    default=1.0,
    example="1.0",
    usual=True,
)
#: The least slip length, as a share of the cell's height. On an oblique facet, more friction would
#: drown the normal velocity's equation in round-off.
_LEAST_SLIP = 1e-10


def a_h_i(at: At) -> Form:
    """Return a_h^I = <αμ/√k ū^t, v̄^t>, the friction on the tangential velocity."""
    tangential = inner(at.u_bar, at.v_bar) - dot(at.u_bar, at.n) * dot(at.v_bar, at.n)
    return at["friction"] * tangential * at.ds


def b_h_i(at: At) -> Form:
    """Return b_h^{I,d} = <p̄^d, v̄·n>, in both the momentum and the mass balance.

    The normal stress p̄^d is the Lagrange multiplier of the condition on ū·n.
    """
    stress, test = at.fracture.p_bar, at.fracture.q_bar
    return (stress * dot(at.v_bar, at.n) - test * dot(at.u_bar, at.n)) * at.ds


class Interface(Term):
    """a_h^I + b_h^{I,d}, where k is the mean permeability in the directions along the facet."""

    table = "reservoir"
    keys = (SLIP,)
    on_interface = True
    always = True
    is_flow = True

    def coefficients(self, site: Site) -> Data:
        site.value(SLIP)  # which checks it
        geometry = site.geometry
        key = FRACTURES.chosen(site)
        normals = geometry.normals[site.facets]
        rock = tensors(site.on_facets(key), geometry.dim)
        across = np.einsum("fi,fnij,fj->fn", normals, rock, normals)
        along = site.evened((np.einsum("fnii->fn", rock) - across) / (geometry.dim - 1))
        site.check(f"{site.name}.{site.given.name(key)}, on the interface,", along, "positive")
        slip = np.maximum(site.on_facets(SLIP), 0) / np.sqrt(along)
        most = 1 / (_LEAST_SLIP * geometry.heights_across()[site.facets])
        return {"friction": site.number(VISCOSITY) * np.minimum(slip, most[:, None])}

    def left(self, at: At) -> Form:
        return a_h_i(at) + b_h_i(at)


TERMS = [Interface()]
