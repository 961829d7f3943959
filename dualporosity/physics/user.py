"""A term of the user's own."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

from ufl import Form

from dualporosity.errors import InputError
from dualporosity.physics.fields import At


@dataclass(frozen=True, eq=False)
class UserTerm:
    """A UFL form that is added to the left of the equations, on one region, boundary or interface.

    What multiplies `v` resists the flow, and what multiplies `q` or `q_bar` takes fluid out.

    Attributes:
        form: Is given the unknowns and measures, as `at.u`, `at.v`, `at.dx`, ..., and returns a
            form. That must be linear in the unknowns, but may have a part without them.
        region: The region that it acts in.
        boundary: The group of facets that it acts on. One inside a subdomain has two sides.
        interface: Whether it acts on the interface.
        name: Its name in messages and in `Solution.terms`. The default is the function's.
    """

    form: Callable[[At], Form]
    _: KW_ONLY
    region: str | int | None = None
    boundary: str | int | None = None
    interface: bool = False
    name: str = ""

    def __post_init__(self) -> None:
        if not callable(self.form) or isinstance(self.form, Form):
            raise InputError("a UserTerm needs a function, such as lambda at: at.p * at.q * at.dx")
        if (self.region is not None) + (self.boundary is not None) + bool(self.interface) != 1:
            raise InputError("give a UserTerm one of region, boundary and interface=True")
        object.__setattr__(self, "name", str(self.name or getattr(self.form, "__name__", "term")))
