"""A term of the user's own."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from ufl import Form

from dualporosity.errors import InputError
from dualporosity.physics.fields import At


@dataclass(frozen=True, eq=False)
class UserTerm:
    """UFL forms that are added to the left of the equations, on one region, boundary or interface.

    The term is `d/dt stored + form`. What multiplies `v` resists the flow, and what multiplies `q`
    or `q_bar` takes fluid out. Either form may be nonlinear in the unknowns. docs/terms.md has the
    conventions.

    Parameters
    ----------
    form
        A function that is given the unknowns and measures, as `at.u`, `at.v`, `at.dx`, ..., and
        returns a form. The form may have a part without unknowns.
    stored
        A function of the same kind, whose form stands under the time derivative. What multiplies
        `q` is a volume of fluid per unit volume. Steady flow leaves it out.
    region
        The name or tag of the region that the term acts in.
    boundary
        The group of facets that it acts on. A group inside a subdomain has two sides.
    interface
        Whether it acts on the interface. Give exactly one of these three places.
    name
        Its name in messages and in `Solution.terms`. The default is the function's.

    Raises
    ------
    InputError
        If there is no function, or not exactly one place.

    Examples
    --------
    A drain that takes water out only where the pressure is above 2 bar:

    >>> def drain(at):
    ...     return 1e-9 * ufl.max_value(at.p - 2e5, 0) * at.q * at.dx
    >>> problem.terms.append(UserTerm(drain, region="sand"))
    """

    form: Callable[[At], Form] | None = None
    _: KW_ONLY
    stored: Callable[[At], Form] | None = None
    region: str | int | None = None
    boundary: str | int | None = None
    interface: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        functions = [each for each in (self.form, self.stored) if each is not None]
        if not functions or any(not callable(each) or isinstance(each, Form) for each in functions):
            raise InputError("a UserTerm needs a function, such as lambda at: at.p * at.q * at.dx")
        if (self.region is not None) + (self.boundary is not None) + bool(self.interface) != 1:
            raise InputError("give a UserTerm one of region, boundary and interface=True")
        name = self.name or getattr(functions[0], "__name__", "term")
        object.__setattr__(self, "name", str(name))
