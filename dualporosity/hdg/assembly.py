"""Put together the hybridized system and its right-hand side."""

from collections.abc import Callable

import numpy as np
from firedrake.petsc import PETSc

from dualporosity.hdg.coarse import CoarseSpaces
from dualporosity.hdg.coefficients import Coefficients
from dualporosity.hdg.layout import CONTINUA, ROCK
from dualporosity.hdg.levels import Levels
from dualporosity.hdg.loads import Loads
from dualporosity.hdg.numbering import Numbering
from dualporosity.hdg.terms import Terms
from dualporosity.parallel import anywhere
from dualporosity.solvers.system import Continuum, Gather, HybridSystem, Subdomain, apply

#: Below this ratio of mobilities, even a free exchange hardly slows a smoother that ignores it.
_ALIKE = 3e-3


class Assembly:
    """The `HybridSystem` of one numbering, whose coefficients and time step can change."""

    def __init__(self, numbering: Numbering, levels: Levels, terms: Terms) -> None:
        self.numbering, self.terms = numbering, terms
        layout = self.layout = numbering.layout
        free, dim = layout.free, layout.geometry.dim
        self.parts: dict[str, Subdomain] = {}

        self._given_velocity = np.zeros(numbering.conduit.shape, bool)
        self._given_velocity[layout.mask("velocity")[free], :, :dim] = True
        if "conduit" in layout.present:
            self.parts["conduit"] = Subdomain(
                layout.cells["conduit"],
                [Continuum(terms.conduit, slice(dim, None, dim + 1))],
                _rows(numbering.conduit),
                _rows(self._given_velocity),
            )
            if levels.wellbore_storage:
                self.parts["conduit"].pressure_level = numbering.levels[layout.level["conduit"]]

        # The fracture pressure on the interface is relative to the conduit's level.
        self._side = layout.interface[~free]
        self._side_levels = layout.interface_levels()[~free][self._side]
        self._given_pressure = np.zeros(numbering.rock.shape, bool)
        self._given_pressure[:, 0][self._side] = True
        for i, name in enumerate(ROCK):
            self._given_pressure[:, i][layout.mask(f"{name}_pressure")[~free]] = True
        if "fracture" in layout.present:
            self.parts["reservoir"] = Subdomain(
                layout.cells["fracture"],
                [Continuum(terms.darcy, slice(None)) for _ in ROCK],
                _rows(numbering.rock),
                _rows(self._given_pressure),
            )
            if levels.unknown.any():
                index = np.full(numbering.rock.shape, -1, PETSc.IntType)
                index[:, 0][self._side] = numbering.levels[self._side_levels, None]
                self.parts["reservoir"].trace_level = _rows(index)

        self._coarse = CoarseSpaces(numbering, terms.spaces.trace_basis)
        self._stressed = numbering.stress[..., 0] >= 0
        index = numbering.conduit[self._stressed]
        index[..., dim] = numbering.stress[self._stressed]
        index = _rows(index)
        # A stress takes part in its facet's pivot, so it needs all the neighbours of that facet.
        near = self._stressed.any(axis=1)
        self.system = HybridSystem(
            comm=layout.comm,
            subdomains=list(self.parts.values()),
            kinds=numbering.kinds,
            reservoir_size=len(numbering.blocks["reservoir"].kinds),
            width=terms.spaces.trace_basis.size,
            interface_index=index,
            interface=np.zeros((*index.shape, index.shape[1])),
            cliques=np.hstack([_rows(numbering.conduit[near]), _rows(numbering.stress[near])]),
            coarse_space=self._coarse,
        )
        self._facets = PETSc.Vec().createMPI((len(numbering.kinds), None), comm=layout.comm)
        self._natural = {}
        for condition in layout.conditions:
            if condition.key in ("pressure", "traction"):
                index = numbering.conduit[condition.mask[free]][..., :dim]
            elif condition.key.endswith("outflux"):
                index = numbering.rock[:, ROCK.index(condition.continuum)][condition.mask[~free]]
            else:
                continue
            self._natural[condition.name] = Gather(index, self._facets)

    def set_coefficients(
        self, coefficients: Coefficients, stiffness: Callable[[], np.ndarray]
    ) -> None:
        """Take new coefficients. `set_shift` must follow."""
        layout, terms = self.layout, self.terms
        self.coefficients = coefficients
        mobilities = [1 / np.einsum("cnii->cn", r).mean(axis=1) for r in coefficients.resistance]
        self._coarse.fit(mobilities)
        self.system.strong_exchange = self._tied(mobilities, coefficients.transfer.mean(axis=1))
        self.system.stiffness = stiffness
        terms.viscosity.assign(coefficients.viscosity)
        if conduit := self.parts.get("conduit"):
            conduit.continua[0].data = {terms.least_penalty: coefficients.least_penalty}
        size = 2 * terms.spaces.pressure_basis.size
        self.exchange = np.empty((0, size, size))
        if reservoir := self.parts.get("reservoir"):
            self.exchange = terms.exchange(reservoir.cells, coefficients.transfer)
            for continuum, values in zip(reservoir.continua, coefficients.resistance, strict=True):
                continuum.data = {terms.resistance: values}
            reservoir.continua[1].multiple = _ratios(*coefficients.resistance)
        #: The storage matrices of the continua that have any.
        self.storage = {
            name: terms.storage(layout.cells[name], capacity)
            for name, capacity in zip(CONTINUA, coefficients.storage, strict=True)
            if anywhere(layout.comm, capacity)
        }
        if anywhere(layout.comm, self._stressed):
            cells = layout.cells["conduit"]
            self.system.interface = terms.interface(cells, self._stressed, coefficients.friction)

    def _tied(self, mobilities: list[np.ndarray], transfer: np.ndarray) -> bool:
        """Tell whether, in some cell, the exchange is free and the two mobilities are alike."""
        geometry = self.layout.geometry
        sizes = geometry.volumes[self.layout.cells["fracture"]] ** (1 / geometry.dim)
        low, high = np.sort(mobilities, axis=0)
        return anywhere(geometry.comm, (transfer * sizes**2 > low) & (low > _ALIKE * high))

    def set_shift(self, shift: float) -> None:
        """Replace each time derivative of y by shift × (y - history). Zero is steady flow."""
        self.shift, size = shift, self.terms.spaces.pressure_basis.size
        self.terms.inertia.assign(shift * self.coefficients.density)
        if conduit := self.parts.get("conduit"):
            stored = self.storage.get("conduit")
            conduit.coupling = None if stored is None else -shift * stored
        if reservoir := self.parts.get("reservoir"):
            reservoir.coupling = -self.exchange
            for i, name in enumerate(ROCK):
                own = slice(i * size, (i + 1) * size)
                reservoir.coupling[:, own, own] -= shift * self.storage.get(name, 0.0)

    def load_vector(
        self,
        loads: Loads,
        supply: np.ndarray,
        levels: np.ndarray,
        history: dict[str, np.ndarray],
    ) -> np.ndarray:
        """Return the right-hand side for pressures that are relative to the levels.

        `supply` is the net rate into each level's piece. `history` holds relative pressures by
        continuum, and the conduits' velocity.
        """
        layout, spaces = self.layout, self.terms.spaces
        volumes, size = layout.geometry.volumes, spaces.pressure_basis.size
        array = np.zeros(self.system.local_size)
        views, facets = self.system.split(array)
        vectors = dict(zip(self.parts, views, strict=True))

        stored = {name: -self.shift * apply(s, history[name]) for name, s in self.storage.items()}
        mass = {
            name: stored.get(name, 0)
            - volumes[layout.cells[name], None] * (loads.sources[name] @ spaces.pressure_basis.mass)
            for name in CONTINUA
        }
        if conduit := vectors.get("conduit"):
            force = loads.force + float(self.terms.inertia) * history.get("velocity", 0.0)
            moments = volumes[layout.free, None, None] * (spaces.velocity_basis.mass @ force)
            conduit.velocities[0][:], conduit.pressures[:] = _rows(moments), mass["conduit"]
        if reservoir := vectors.get("reservoir"):
            gap = levels[layout.level["matrix"]] - levels[layout.level["fracture"]]
            reservoir.pressures[:] = self.exchange[:, :, size:].sum(axis=2) * gap[:, None]
            reservoir.pressures += np.concatenate([mass[name] for name in ROCK], axis=1)

        for name, offsets in self._boundary_values(loads, levels).items():
            if name in vectors:
                vectors[name].offsets[:] = offsets
        facets[:] = self._facets.array_r
        # A level's equation is the mass balance of its whole conduit.
        balance = -supply
        if "conduit" in stored:
            balance = balance + layout.per_level({"conduit": stored["conduit"].sum(axis=1)})
        rows = self.numbering.levels - self.numbering.first
        own = (rows >= 0) & (rows < len(facets))
        facets[rows[own]] = balance[own]
        return array

    def _boundary_values(self, loads: Loads, levels: np.ndarray) -> dict[str, np.ndarray]:
        """Put the natural conditions in the facet vector, and return each subdomain's offsets."""
        layout, numbering, geometry = self.layout, self.numbering, self.layout.geometry
        velocity, pressure = np.zeros(numbering.conduit.shape), np.zeros(numbering.rock.shape)
        rock_levels = levels[layout.level["fracture"][np.nonzero(self._side)[0]]]
        pressure[:, 0][self._side] = (levels[self._side_levels] - rock_levels)[:, None]
        self._facets.zeroEntries()
        for condition, values in zip(layout.conditions, loads.boundary, strict=True):
            key, mask = condition.key, condition.mask
            level = levels[layout.facet_levels(condition.continuum, mask), None]
            normals = geometry.normals[mask][:, None]
            if key == "velocity":
                velocity[mask[layout.free], :, : geometry.dim] = values
            elif key in ("fracture_pressure", "matrix_pressure"):
                pressure[:, ROCK.index(condition.continuum)][mask[~layout.free]] = values - level
            elif key == "outflow_rate":
                row = numbering.outlets[condition.boundary] - numbering.first
                if 0 <= row < len(numbering.kinds):
                    self._facets.array[row] = values
            elif key != "symmetry":
                if key == "pressure":
                    values = (level - values)[..., None] * normals
                elif key == "traction":
                    values = values + level[..., None] * normals
                basis, areas = self.terms.spaces.trace_basis, geometry.areas[mask]
                moments = np.einsum("f,ij,fj...->fi...", areas, basis.mass, values)
                self._natural[condition.name].add(moments, self._facets)
        return {
            "conduit": velocity[self._given_velocity],
            "reservoir": pressure[self._given_pressure],
        }


def _ratios(first: np.ndarray, second: np.ndarray) -> np.ndarray | None:
    """Return first / second for each cell's tensors, if that is one number in every cell."""
    ratios = first[:, :1, :1, :1] / second[:, :1, :1, :1]
    return ratios.ravel() if np.allclose(ratios * second, first, rtol=1e-15, atol=0) else None


def _rows(array: np.ndarray) -> np.ndarray:
    return array.reshape(len(array), int(np.prod(array.shape[1:])))
