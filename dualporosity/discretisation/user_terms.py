"""Place a user's term: find the cells that its fields belong to, and its values there.

A `UserTerm` declares nothing, so all is read from the forms that its functions return. Each of its
two forms is split into *sides*, which have these names:

| the user's function | if its form is linear          | if not             |
| ------------------- | ------------------------------ | ------------------ |
| `form`              | "left" and "right"             | "nonlinear"        |
| `stored`            | "stored" and "stored constant" | "nonlinear stored" |

Its numbers and Constants become stand-ins, so that new values of them compile nothing.
"""

from collections.abc import Callable

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree
from ufl.algorithms.map_integrands import map_integrands

from dualporosity.backend.kernels import cell_values
from dualporosity.base.parallel import anywhere
from dualporosity.discretisation.forms import Definition, Forms, Integral, Place, terminals
from dualporosity.discretisation.layout import Layout
from dualporosity.discretisation.loads import Load
from dualporosity.discretisation.sampling import with_constants
from dualporosity.discretisation.site import Clock
from dualporosity.discretisation.splitting import check_integrals, split, trace_symbols
from dualporosity.errors import InputError, about
from dualporosity.physics.fields import (
    CONDUIT,
    FRACTURE,
    MATRIX,
    RESERVOIR,
    SUBDOMAINS,
    At,
    Field,
    subdomain_of,
)
from dualporosity.physics.term import Term
from dualporosity.physics.user import UserTerm

#: The subdomain id that tells `at.ds` from a plain `ds`, which a user may take for the boundary of
#: the domain.
_AT_DS = 32767
#: On the conduit's side of the interface, the fractures' trace is the normal stress.
_STRESS = Field(FRACTURE, "p_bar")


class PlacedUserTerm:
    """A `UserTerm` on the mesh, with the forms that its functions give at present.

    Making one is collective. It calls the user's functions, and checks their forms.

    Attributes:
        timed: Whether its form depends on the time.
    """

    def __init__(
        self, number: int, given: UserTerm, layout: Layout, forms: Forms, transient: bool
    ) -> None:
        self._given = given
        self._layout = layout
        self._forms = forms
        self._key = number, given.name, given.region, given.boundary, given.interface
        #: For each stand-in, the number or the user's Constant that it takes its value from.
        self._sources: dict[fd.Constant, float | fd.Constant] = {}
        name = f"terms.{given.name}"
        with about(name):
            marked = self._marked()
            form = self._measured(self._written(given.form, marked))
            stored = self._measured(self._written(given.stored, marked))
            sides = self._split(form, stored)
            if not transient:
                sides = {side: part for side, part in sides.items() if "stored" not in side}
            self.place = self._placed(name, marked, *forms.fields(form + stored))
            #: Its sides that are not empty.
            self._sides = {
                side: self._prepared(part, side) for side, part in sides.items() if not part.empty()
            }
            self._check_time()
        self.timed = any(source is forms.domain.time for source in self._sources.values())

    def linear_forms(self) -> list[Integral]:
        """Return the term's bilinear forms."""
        return [self._integral(side) for side in ("left", "stored") if side in self._sides]

    def nonlinear_store(self) -> Integral | None:
        """Return the term's form under the time derivative, if that is not linear."""
        return self._integral("nonlinear stored") if "nonlinear stored" in self._sides else None

    def nonlinear_values(self) -> Definition | None:
        """Return what its nonlinear forms depend on besides the time, if it has any."""
        sides = [side for side in self._sides if "nonlinear" in side]
        if not sides:
            return None
        return self._forms.definition(*(self._integral(side, timeless=True) for side in sides))

    def load(self, clock: Clock) -> Load | None:
        """Return what may depend on time, with the present values of Constants and Functions."""
        right = self._integral("right") if "right" in self._sides else None
        nonlinear = self._integral("nonlinear") if "nonlinear" in self._sides else None
        if right is None and nonlinear is None:
            return None
        return Load(self.place, self._layout, self._forms, right, {}, {}, nonlinear)

    def _split(self, form: ufl.Form, stored: ufl.Form) -> dict[str, ufl.Form]:
        """Split the user's two forms into their sides."""
        sides = {}
        if linear := split(form, self._forms.symbols):
            sides["left"], sides["right"] = linear
        else:
            sides["nonlinear"] = form
        if linear := split(stored, self._forms.symbols):
            # Only a store's changes count, so its part without unknowns is merely checked.
            sides["stored"], sides["stored constant"] = linear
        else:
            sides["nonlinear stored"] = stored
        return sides

    def _check_time(self) -> None:
        """Refuse the time in a store or in a bilinear form, which no step evaluates again."""
        time = self._forms.domain.time
        for side, form in self._sides.items():
            if not any(self._sources.get(terminal) is time for terminal in terminals(form)):
                continue
            if "stored" in side:
                raise InputError("its stored form cannot depend on time")
            if side == "left":
                raise InputError(
                    "what multiplies the unknowns cannot depend on time; "
                    "change a Constant between reports instead"
                )

    def _marked(self) -> np.ndarray:
        """Return a mask of the term's cells or, by (cell, facet), of both sides of its facets."""
        layout = self._layout
        given = self._given
        if given.region is not None:
            members = layout.domain.region(given.region).members
            return np.isin(np.arange(layout.geometry.count), members)
        if given.boundary is not None:
            return layout.geometry.marked(layout.domain.boundary(given.boundary).members)
        if not anywhere(layout.comm, layout.interface):
            raise InputError("the problem has no interface: no conduit touches a reservoir")
        return layout.interface

    def _beside(self, marked: np.ndarray) -> list[str]:
        """List the subdomains that a mask touches on any rank."""
        layout = self._layout
        return [name for name in SUBDOMAINS if anywhere(layout.comm, marked[layout.cells_of(name)])]

    def _written(self, function: Callable[[At], ufl.Form] | None, marked: np.ndarray) -> ufl.Form:
        """Call one of the user's functions, and check what it returns."""
        if function is None:
            return ufl.Form([])
        mesh = self._forms.spaces.mesh
        beside = self._beside(marked)
        # A plain `at.p` is the first continuum's. It has no meaning on a group that has both kinds.
        has_default = len(beside) == 1 or self._given.interface
        continuum = SUBDOMAINS[beside[0]][0] if has_default else None
        measures = fd.dx(domain=mesh), fd.ds(_AT_DS, domain=mesh)
        at = self._forms.at(continuum, measures, {}, self._layout.thickness_field.stand_in)
        try:
            form = function(at)
        except AttributeError as error:
            if not any(error.obj is owner for owner in (at, at.conduit, at.fracture, at.matrix)):
                raise
            raise InputError(
                f"there is no '{error.name}' here. A conduit has u, p, u_bar and p_bar, rock has "
                "u, p and p_bar, and their test functions are v and q. Beside both, write "
                "at.conduit.u, at.fracture.u or at.matrix.u"
            ) from None
        if not isinstance(form, ufl.Form):
            raise InputError("its function must return a UFL form: multiply by at.dx or at.ds")
        check_integrals(form, trace_symbols(self._forms.symbols), mesh)
        return form

    def _measured(self, form: ufl.Form) -> ufl.Form:
        """Check the measures, and fix each integral's quadrature before it is split into sides."""
        degree = self._forms.spaces.degree
        in_region = self._given.region is not None
        integrals = []
        for integral in form.integrals():
            in_cells = integral.integral_type() == "cell"
            where = integral.subdomain_id()
            if in_cells and not in_region:
                raise InputError("a term on facets needs at.ds, not at.dx")
            needs_at_ds = in_region and not in_cells
            if where != _AT_DS and (where != "everywhere" or needs_at_ds):
                raise InputError(
                    "integrate by at.dx or at.ds. The UserTerm's region or boundary tells where"
                )
            estimate = estimate_total_polynomial_degree(integral.integrand())
            if self._layout.thickness_field.within_cells:
                estimate += degree
            rule = {"quadrature_degree": int(np.clip(estimate, 2 * degree, 2 * degree + 6))}
            integrals.append(
                integral.reconstruct(subdomain_id="everywhere", metadata=rule | integral.metadata())
            )
        return ufl.Form(integrals)

    def _placed(
        self, name: str, marked: np.ndarray, trials: list[Field], tests: list[Field]
    ) -> Place:
        """Find the cells that integrate the term: those of `marked` that have all its fields."""
        layout = self._layout
        given = self._given
        fields = {*trials, *tests}
        subdomain = self._subdomain(marked, fields)
        in_region = marked.ndim == 1
        cells = layout.cells_of(subdomain)
        cells = cells[marked[cells] if in_region else marked[cells].any(axis=1)]
        for field in sorted(field for field in fields if field.continuum == MATRIX):
            cells = cells[layout.cells_with(field)[cells]]
            if not anywhere(layout.comm, len(cells) > 0):
                raise InputError(
                    f"there is no at.matrix.{field.kind} there. Rock of one porosity has no "
                    "matrix, and one that does not flow has only p"
                )
        facets = None if in_region else marked[cells]
        if given.boundary is not None and facets is not None:
            self._check_boundary(cells, facets, tests)
        term = Term()
        term.on_interface = given.interface
        return Place((*self._key, subdomain), name, term, subdomain, cells, facets, given.name)

    def _subdomain(self, marked: np.ndarray, fields: set[Field]) -> str:
        """Return the one subdomain whose cells have all of the term's fields."""
        beside = self._beside(marked)
        needed = {subdomain_of(field.continuum) for field in fields}
        if self._given.interface and len(needed) > 1:
            of_rock = {field for field in fields if field.continuum != CONDUIT}
            if of_rock != {_STRESS} or not all(field.is_trace for field in fields):
                raise InputError(
                    "it couples two cells: a conduit's and the rock's. A term on the interface "
                    "takes the unknowns of one side, or the conduit's u_bar and p_bar with "
                    "at.fracture.p_bar. Make it one term for each"
                )
            needed = {CONDUIT}
        if missing := needed - set(beside):
            raise InputError(f"it has unknowns of a {missing.pop()}, and there is none there")
        if len(needed) > 1:
            raise InputError("it has unknowns of a conduit and of rock. Make it one term for each")
        return needed.pop() if needed else beside[0]

    def _check_boundary(self, cells: np.ndarray, facets: np.ndarray, tests: list[Field]) -> None:
        """Refuse a boundary on the interface, or one where none of `tests` has an equation."""
        layout = self._layout
        group = self._given.boundary
        if anywhere(layout.comm, facets & layout.interface[cells]):
            raise InputError(f"'{group}' has facets on the interface; use interface=True for those")
        unknown = any((facets & ~layout.known(field)[cells]).any() for field in tests)
        if tests and not anywhere(layout.comm, unknown):
            raise InputError(
                f"it would have no effect, because what it acts on is set on '{group}'. In a "
                "conduit, free the velocity there by pressure, traction or symmetry. In rock, "
                "leave the pressure out"
            )

    def _prepared(self, form: ufl.Form, side: str) -> ufl.Form:
        """Make one side ready for a kernel.

        Numbers and Constants get stand-ins, the interface's normal is turned out of the conduit,
        and a form in 2D rock is integrated over the thickness.
        """
        forms = self._forms

        def stand_in(value: float | fd.Constant) -> fd.Constant:
            shape = getattr(value, "ufl_shape", ())
            key = self._key, side, len(self._sources), shape
            constant = forms.cached(key, lambda: fd.Constant(np.zeros(shape)))
            self._sources[constant] = value
            return constant

        if self._given.interface and self.place.subdomain == RESERVOIR:
            normal = ufl.FacetNormal(forms.spaces.mesh)
            form = ufl.replace(form, {normal: -normal})
        form = map_integrands(lambda integrand: with_constants(integrand, stand_in, {}), form)
        if self.place.subdomain == RESERVOIR:
            form = self._layout.thickness_field.integrated(form, forms.symbols)
        return form

    def _integral(self, side: str, timeless: bool = False) -> Integral:
        """Return one side with its present values. If `timeless`, the time counts as zero."""
        form = self._sides[side]
        cells = self.place.cells
        thickness = self._layout.thickness_field.data(cells)
        data = {}
        for each in terminals(form):
            if isinstance(each, fd.Constant):
                value = self._sources[each]
                if timeless and value is self._forms.domain.time:
                    value = 0.0
                data[each] = np.array(value.values() if isinstance(value, fd.Constant) else [value])
            elif each in thickness:
                data[each] = thickness[each]
            else:
                _ = each.dat.data_ro_with_halos
                data[each] = cell_values(each, cells)
        return Integral(self.place, form, data, stored="stored" in side)
