"""Convection in the conduits: ρ (u·∇)u."""

from ufl import Form, dot, grad, inner, max_value, min_value

from dualporosity.errors import InputError
from dualporosity.physics.fields import At
from dualporosity.physics.keys import DENSITY, VISCOSITY, Key
from dualporosity.physics.term import ByFacet, Data, Role, Site, Term

CONVECTION = Key(
    "convection",
    "",
    "Navier-Stokes flow, which needs the fluid's density. In a case file, it is the model.",
    shape="flag",
    default=False,
)


class Convection(Term):
    """ρ [(w·∇u, v) - <(w·n)₋ (u - ū), v> - <(w·n)₊ (u - ū), v̄> - ½ <(w·n)₋ ū, v̄>], with w = u.

    This is Cesmelioglu and Rhebergen's upwind form, integrated by parts. The last part acts on
    open boundaries alone, where it takes away the kinetic energy that inflow would bring.
    """

    table = "conduit"
    keys = (CONVECTION,)
    linear = False
    is_flow = True
    symmetric = False

    def coefficients(self, site: Site) -> Data:
        if DENSITY.name not in site.given or not site.number(DENSITY) > 0:
            raise InputError(f"{site.name}: Navier-Stokes flow needs a positive fluid.density")
        density = site.number(DENSITY)
        length = site.size ** (1 / site.geometry.dim)
        return {
            "density": density,
            "opened": ByFacet(site.opened),
            Role.CREEPING_SPEED: site.number(VISCOSITY) / (density * length),
        }

    def left(self, at: At) -> Form:
        rho = at["density"]
        w = at.lagged(at.u)
        jump = at.u - at.u_bar
        inwards = min_value(dot(w, at.n), 0)
        outwards = max_value(dot(w, at.n), 0)
        upwind = inner(jump, inwards * at.v + outwards * at.v_bar)
        backflow = at["opened"] * inwards / 2 * inner(at.u_bar, at.v_bar)
        return rho * inner(grad(at.u) * w, at.v) * at.dx - rho * (upwind + backflow) * at.ds


TERMS = [Convection()]
