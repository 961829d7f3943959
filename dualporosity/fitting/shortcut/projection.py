"""Project a `Pencil` onto some of its solves, and let the projection follow the fitted values.

Most terms are a sum of parts that are each proportional to a power of one value. So each term T is
taken as T₀ + Σ Dⱼ φⱼ, where φⱼ = ((vⱼ/vⱼ₀)ᵃ - 1)/a for the value vⱼ. The slope Dⱼ comes from a
small change in that value, and so does the exponent a. That is exact for a permeability, a storage,
a casing's radius or a load. Wherever it is not, the slopes are found again at each new point.

The projection is Galerkin's, onto the solves at a ladder of shifts. With their derivatives by the
values, it has the model's Jacobian as well as its readings.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import issparse

from dualporosity.base.parallel import anywhere
from dualporosity.fitting.model import Model, Variant
from dualporosity.fitting.parameters import Parameter
from dualporosity.fitting.shortcut.pencil import ROCK_TERMS, WELL_TERMS, Pencil, Terms, Unsuited

#: The relative change in a value that gives its slopes.
_CHANGE = 1e-3
#: A term that is predicted to this share needs no new slopes.
_AFFINE = 1e-4
#: Every so many of the inversion's shifts get solves in one round, at about so many a reading.
_STRIDE, _FASTEST = 6, 4.0
#: The number of solves in each chain at one shift: the response, and its derivatives by the shift.
_DEPTH = 3
#: A solve that is new by less than this share adds nothing to the basis.
_NEW = 1e-6
_MOST_VECTORS = 600
#: A value that may have either sign, such as a skin, follows a power only while it is above this.
_LEAST_SIGNED = 0.02


#: Projections of the rock's terms and of their slopes, by (value or None, name).
_Projected = dict[tuple[int | None, str], np.ndarray]


class _Slopes(NamedTuple):
    """How some terms change with one value: its D for each that does, and its exponent or None."""

    terms: Terms
    exponent: float | None


class Projection:
    """The projection of one model, for the values that are not drifts. Its methods are collective.

    Attributes:
        follows_powers: Marks the values that must stay positive for the prediction to hold.
    """

    def __init__(self, model: Model, parameters: Sequence[Parameter]) -> None:
        self._model = model
        self._comm = model.comm
        self._parameters = parameters
        self._fitted = [n for n, each in enumerate(parameters) if not each.is_drift]
        self._pencil: Pencil | None = None
        self._round = 0
        #: The terms that have ever missed their predictions. Their slopes hold at only one point.
        self._curved: set[str] = set()
        self.follows_powers = np.zeros(len(parameters), bool)

    def move(self, variant: Variant, values: np.ndarray, with_derivatives: bool) -> None:
        """Make the projection agree with the model at some values, and near them."""
        if self._pencil is None or not self._pencil.take(variant):
            self._start(variant)
        self._sample(variant, values, set())
        self._enrich(with_derivatives)
        self._round += 1

    def follow(self, variant: Variant, values: np.ndarray) -> None:
        """Give the projection the terms and the slopes at values near those of the last `move`.

        This needs no solve. If all terms have always followed their powers, it needs nothing.
        """
        if not self._curved:
            return
        if self.pencil.take(variant):
            self._sample(variant, values, self._curved)
            self._project_terms()
        else:
            self.move(variant, values, with_derivatives=True)

    def _sample(self, variant: Variant, values: np.ndarray, doubted: set[str]) -> None:
        """Take the terms of the pencil's present variant, and find any slopes that are stale.

        Those of the `doubted` terms count as stale, however well they have predicted this point.
        """
        pencil = self.pencil
        terms = pencil.rock_terms() | pencil.well_terms(pencil.shifts)
        sampled = dict(terms)
        stale = self._rebase(terms, values, doubted) if self._slopes else set(self._fitted)
        self._terms = terms
        self._values = values.copy()
        for number in sorted(stale):
            self._slopes[number] = self._find_slopes(variant, number, sampled)
        if stale:
            pencil.take(variant)

    @property
    def pencil(self) -> Pencil:
        """The pencil, once there has been a `move`."""
        assert self._pencil is not None
        return self._pencil

    def _start(self, variant: Variant) -> None:
        """Begin with an empty basis, as on a new mesh."""
        pencil = self._pencil = Pencil(self._model, variant)
        #: By value, the slopes of the rock's terms and those of the wells'.
        self._slopes: dict[int, tuple[_Slopes, _Slopes]] = {}
        #: The basis as rows, and the projections of the terms onto it.
        self._basis = np.empty((0, pencil.local.size))
        self._projected: _Projected = {}
        #: A response at each shift of the last round, by which the matrices' predictions are
        #: judged.
        self._responses: list[np.ndarray] = []
        self._outputs = np.empty((len(self._model.observations), 0))
        self._constant = pencil.observed(None)

    def _rebase(self, terms: Terms, values: np.ndarray, doubted: set[str]) -> set[int]:
        """Let the slopes count from new values, and return the values whose slopes have missed.

        A term of the rock that was predicted well is replaced by that prediction in `terms`. Its
        projection is then known without any work.
        """
        predicted = {name: self._predicted(name, values, {}) for name in terms}
        missed = {name for name in terms if self._misses(name, terms[name], predicted[name])}
        missed |= doubted
        self._curved |= missed
        stale = {number for number, both in self._slopes.items() if missed & _names(both)}
        if missed - {name for number in stale for name in _names(self._slopes[number])}:
            stale = set(self._fitted)
        small = {name: self._predicted(name, values, self._projected) for name in ROCK_TERMS}
        for name in ROCK_TERMS:
            if name in missed:
                del self._projected[None, name]
            else:
                terms[name], self._projected[None, name] = predicted[name], small[name]
        for number, both in self._slopes.items():
            for own in both:
                factor = _derivative(own.exponent, values[number], self._values[number])
                for name in own.terms:
                    own.terms[name] = factor * own.terms[name]
                    if number in stale:
                        self._projected.pop((number, name), None)
                    elif name in ROCK_TERMS:
                        self._projected[number, name] *= factor
        return stale

    def _predicted(self, name: str, values: np.ndarray, projected: _Projected) -> Any:
        """Return a term at some values. It is the whole one, unless it is among the `projected`."""
        term: Any = projected.get((None, name), self._terms[name])
        for number, both in self._slopes.items():
            for own in both:
                if name in own.terms:
                    slope: Any = projected.get((number, name), own.terms[name])
                    term = term + _phi(own.exponent, values[number], self._values[number]) * slope
        return term

    def _misses(self, name: str, term: Any, predicted: Any) -> bool:
        """Tell whether the prediction of a term has missed it.

        A matrix is judged by the energies of some responses, and any other term row by row.
        """
        if name in ("A", "M"):
            trials = np.array(self._responses).T
            energies = [(trials * (each @ trials)).sum(axis=0) for each in (term - predicted, term)]
            errors, sizes = abs(self._comm.allreduce(np.array(energies)))
        elif 0 in term.shape:
            errors = sizes = np.zeros(1)
        else:
            errors, sizes = abs(term - predicted).sum(axis=-1), abs(term).sum(axis=-1)
            sizes += 1e-6 * sizes.max()
        return anywhere(self._comm, errors > _AFFINE * sizes)

    def _find_slopes(self, variant: Variant, number: int, terms: Terms) -> tuple[_Slopes, _Slopes]:
        """Change one value a little, and return the slopes of the `terms` that it changes."""
        pencil, parameter = self.pencil, self._parameters[number]
        old, values = self._values[number], self._values.copy()
        step = _CHANGE * (abs(old) if parameter.logarithmic else max(abs(old), 1))
        values[number] += step if old + step <= parameter.high else -step
        if not pencil.take(variant.varied(values.tolist())):
            raise Unsuited(f"the mesh or its unknowns change with {parameter.name}")
        rock = self._changes(pencil.rock_terms(is_nearby=True), terms)
        some = slice(0, None, len(pencil.shifts) // 2)
        sampled = {name: terms[name][some] for name in WELL_TERMS}
        wells = self._changes(pencil.well_terms(pencil.shifts[some]), sampled)
        if wells:
            wells = self._changes(pencil.well_terms(pencil.shifts), terms)
        if not rock and not wells:
            raise Unsuited(f"{parameter.name} changes no linear term")

        matrices = [name for name in "AM" if name in rock]
        if matrices and not parameter.logarithmic and old < _LEAST_SIGNED:
            raise Unsuited(f"{parameter.name} is not clearly positive")
        self.follows_powers[number] = is_power = parameter.logarithmic or bool(matrices)
        exponents: list[float | None] = [None, None]
        if is_power:
            change = np.log(values[number] / old)
            diagonals = [(rock[n].diagonal(), terms[n].diagonal()) for n in matrices]
            power = self._power(diagonals) / change
            exponents[0] = round(power) or (-1.0 if power < 0 else 1.0)
            exponents[1] = round(self._power([(wells[n], terms[n]) for n in wells]) / change)
        rock_slopes, well_slopes = (
            _Slopes({n: each / _phi(a, values[number], old) for n, each in changes.items()}, a)
            for changes, a in zip((rock, wells), exponents, strict=True)
        )
        return rock_slopes, well_slopes

    def _changes(self, new: Terms, old: Terms) -> Terms:
        """Return the differences of the terms that differ by more than round-off, on any rank."""
        changes = {}
        for name, term in new.items():
            change = term - old[name]
            is_new = 0 not in term.shape and (abs(change) > 1e-11 * abs(term)).sum() > 0
            if name in WELL_TERMS and is_new:
                is_new = abs(change).max() > 1e-10 * abs(term).max()
            if anywhere(self._comm, is_new):
                changes[name] = change
        return changes

    def _power(self, pairs: list[tuple[np.ndarray, np.ndarray]]) -> float:
        """Return the relative change that is largest in size, given changes and their terms."""
        extremes = np.zeros(2)
        for change, term in pairs:
            counts = abs(term) > (1e-3 * abs(term).max(initial=0) if term.ndim > 1 else 0)
            ratios = change[counts] / term[counts]
            extremes = np.maximum(extremes, [ratios.max(initial=0), -ratios.min(initial=0)])
        self._comm.Allreduce(MPI.IN_PLACE, extremes, op=MPI.MAX)
        return extremes[0] if extremes[0] >= extremes[1] else -extremes[1]

    def _enrich(self, with_derivatives: bool) -> None:
        """Add the solves at some shifts to the basis. Each round takes other shifts."""
        pencil = self.pencil
        shifts = pencil.inversion.shifts
        last = int(np.searchsorted(shifts, _FASTEST * pencil.inversion.fastest))
        first = (1, 4, 3, 0, 2, 5)[self._round % _STRIDE]
        places = [*range(first, last + _STRIDE // 2, _STRIDE)]
        places += [len(shifts)] * pencil.is_steady
        self._responses = []
        solves = [each for place in places for each in self._solves(place, with_derivatives)]
        self._extend(np.array(solves))

    def _solves(self, place: int, with_derivatives: bool) -> list[np.ndarray]:
        """Return the responses at one of the pencil's shifts, with their derivatives."""
        pencil, terms = self.pencil, self._terms
        local, shift = pencil.local, float(pencil.shifts[place])
        linear = pencil.solver.set_up.ready(shift)
        # The basis has no velocities. The groups' parts are those that each full solve sets anew.
        for group in pencil.solver.set_up.assembly.groups:
            group.part.recovered = np.empty(0, int)
        if pencil.impose(0, shift) is not None:  # which lets the solver linearise the wells' law
            linear.solve(np.zeros(local.system.local_size))

        def solved(loads: np.ndarray) -> np.ndarray:
            whole = np.reshape(
                [*map(local.whole_load, loads)], (len(loads), local.system.local_size)
            )
            answers = [local.local(linear.correction(b)) for b in _independent(whole, self._comm)]
            return np.reshape(answers, (len(answers), local.size))

        def driving(own: Terms) -> np.ndarray:
            b, h = np.split(own.get("b", 0 * terms["b"]), 2)
            return b + shift * h

        # The solver has the wells' response to the pressure, so the loads have only their q₀.
        responses = solved(driving(terms) + terms["q0"][place].T @ terms["G"])
        self._responses += list(responses[:1])
        chains = [responses]
        while len(chains) < (_DEPTH - with_derivatives if shift else 1):
            chains.append(solved(chains[-1] @ terms["M"]))
        if len(responses):
            loads = [terms["G"].toarray()] if with_derivatives or len(terms["q0"][0]) < 4 else []
            for rock, _ in self._slopes.values() if with_derivatives else ():
                loads += [responses @ rock.terms[name] for name in "AM" if name in rock.terms]
                loads += [driving(rock.terms)] if "b" in rock.terms else []
            if loads:
                chains.append(solved(np.vstack(loads)))
        return [vector for chain in chains for vector in chain]

    def _extend(self, solves: np.ndarray) -> None:
        """Add what is new in some solves to the basis, and bring the projections up to date."""
        comm = self._comm
        owned = self.pencil.local.owned
        old = self._basis
        if not len(solves):
            raise Unsuited("nothing moves at the start values")
        new = (
            solves / np.sqrt(comm.allreduce((solves[:, :owned] ** 2).sum(axis=1)) + 1e-300)[:, None]
        )
        for least in (_NEW, 0.1):  # the second pass restores the digits that the first has lost
            new -= comm.allreduce(new[:, :owned] @ old[:, :owned].T) @ old
            squares, vectors = comm.bcast(
                np.linalg.eigh(comm.allreduce(new[:, :owned] @ new[:, :owned].T))
            )
            is_new = squares > least**2
            new = (vectors[:, is_new] / np.sqrt(squares[is_new])).T @ new
        plan = self.pencil.solver.set_up.plan
        free = plan.available - plan.bytes.get(plan.preset, 0)
        count = len(old) + len(new)
        if count > _MOST_VECTORS or 32 * count * comm.allreduce(owned) > free:
            raise Unsuited("its basis has grown too large")
        self._basis = np.vstack([old, new])
        outputs = [self.pencil.observed(vector) for vector in new]
        self._outputs = np.column_stack([self._outputs, *outputs])
        self._project_terms()

    def _project_terms(self) -> None:
        """Bring the projections of the rock's terms and of their slopes up to date."""
        whole: dict[tuple[int | None, str], Any] = {(None, n): self._terms[n] for n in ROCK_TERMS}
        for number, (rock, _) in self._slopes.items():
            whole |= {(number, name): term for name, term in rock.terms.items()}
        self._projected = {key: self._project(key, term) for key, term in whole.items()}
        self._diagonalise()

    def _diagonalise(self) -> None:
        """Write the projected terms in coordinates that make A and M about diagonal.

        In the basis itself, the energy of a smooth response is a small difference of large entries.
        Its round-off would differ from shift to shift, and the inversion would magnify that.
        """
        shifts = self.pencil.inversion.shifts
        stiffness, mass = (self._projected[None, name] for name in "AM")
        energies, vectors = np.linalg.eigh(stiffness + shifts[len(shifts) // 2] * mass)
        vectors /= np.sqrt(np.maximum(abs(energies), 1e-16 * abs(energies).max()))
        modes = vectors @ np.linalg.eigh(vectors.T @ mass @ vectors)[1]
        self._modal = {
            key: modes.T @ term @ modes if key[1] in ("A", "M") else term @ modes
            for key, term in self._projected.items()
        }
        self._modal_outputs = self._outputs @ modes

    def _project(self, key: tuple[int | None, str], term: Any) -> np.ndarray:
        """Project a term onto the basis. Only the part for its new vectors is computed."""
        basis, known = self._basis, self._projected.get(key)
        first = 0 if known is None else known.shape[1]
        if key[1] in ("G", "b"):
            new = self._comm.allreduce(term @ basis[first:].T)
            return new if known is None else np.hstack([known, new])
        assert issparse(term)
        rows = np.flatnonzero(np.diff(term.indptr))
        chosen = basis if 2 * len(rows) > basis.shape[1] else basis[:, rows]
        part = term if chosen is basis else term[rows][:, rows]
        new = self._comm.allreduce(chosen @ (part @ chosen[first:].T))
        projected = np.empty((len(basis),) * 2)
        projected[:, first:] = new
        projected[first:, :first] = new[:first].T
        projected[first:, first:] = (new[first:] + new[first:].T) / 2
        if known is not None:
            projected[:first, :first] = known
        return projected

    def predictions(self, values: np.ndarray, with_jacobian: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the readings at some values, and their derivatives by (reading, value).

        Unless `with_jacobian`, those are zeros. This needs no other rank.
        """
        terms = {name: self._predicted(name, values, self._modal) for name in self._terms}
        shifts = self.pencil.shifts[:, None, None]
        weights = terms["G"]
        matrices = terms["A"] + shifts * terms["M"] - weights.T @ terms["Y"] @ weights
        loads = self._loads(terms["b"]) + weights.T @ terms["q0"]
        outputs = self._modal_outputs + terms["O"] @ weights
        count = loads.shape[2]
        if with_jacobian:  # the matrices are symmetric, but for the slight skew of a near field
            loads = np.concatenate([loads, outputs.swapaxes(1, 2)], axis=2)
        solutions, adjoints = np.split(np.linalg.solve(matrices, loads), [count], axis=2)
        responses = outputs @ solutions + terms["o0"]
        readings = self._in_time(responses) + self._constant[self._model.reading_columns]
        jacobian = np.zeros((len(readings), len(values)))
        for number in self._fitted if with_jacobian else ():
            slopes = self._derivatives(number, values[number])
            jacobian[:, number] = self._in_time(self._change(terms, slopes, solutions, adjoints))
        return readings, jacobian

    def _derivatives(self, number: int, value: float) -> Terms:
        """Return the derivatives, by one value, of the projected terms that change with it."""
        derivatives = {}
        for own in self._slopes[number]:
            factor = _derivative(own.exponent, value, self._values[number])
            if own.exponent is not None:
                factor /= value
            for name, slope in own.terms.items():
                small = self._modal[number, name] if name in ROCK_TERMS else slope
                derivatives[name] = factor * small
        return derivatives

    def _change(
        self, terms: Terms, slopes: Terms, solutions: np.ndarray, adjoints: np.ndarray
    ) -> np.ndarray:
        """Return the responses' derivatives by (shift, observation, input), given the terms'."""
        slope = {name: slopes.get(name, 0 * terms[name]) for name in ("G", "b", *WELL_TERMS)}
        pressures, pressure_changes = terms["G"] @ solutions, slope["G"] @ solutions
        inflows = terms["q0"] + terms["Y"] @ pressures
        inflow_changes = slope["q0"] + slope["Y"] @ pressures + terms["Y"] @ pressure_changes
        loads = self._loads(slope["b"]) + slope["G"].T @ inflows + terms["G"].T @ inflow_changes
        for name, factor in ("A", 1.0), ("M", self.pencil.shifts[:, None, None]):
            if name in slopes:
                loads -= factor * np.tensordot(solutions, slopes[name], (1, 1)).swapaxes(1, 2)
        direct = slope["o0"] + slope["O"] @ pressures + terms["O"] @ pressure_changes
        return direct + adjoints.swapaxes(1, 2) @ loads

    def _loads(self, rows: np.ndarray) -> np.ndarray:
        """Return b + s h by (shift, vector, input), given the projection of the term `b`."""
        b, h = np.split(rows.T, 2, axis=1)
        return b + self.pencil.shifts[:, None, None] * h

    def _in_time(self, responses: np.ndarray) -> np.ndarray:
        """Return the readings, given the responses by (shift, observation, input)."""
        pencil, model = self.pencil, self._model
        if pencil.is_steady:
            at_start, responses = responses[-1, :, -1], responses[:-1, :, :-1]
        else:
            at_start, responses = responses[-1, :, 0], responses.copy()
            responses[:, :, 0] -= at_start
        curves = np.tensordot(pencil.inversion.weights, responses, ((1, 2), (2, 0))) + at_start
        return curves[model.clock.index_of_reading, model.reading_columns]


def _names(both: tuple[_Slopes, _Slopes]) -> set[str]:
    return {name for own in both for name in own.terms}


def _phi(exponent: float | None, value: float, old: float) -> float:
    """Return φ for a value. It is the plain difference if there is no exponent."""
    if exponent is None:
        return value - old
    logarithm = np.log(value / old)
    return np.expm1(exponent * logarithm) / exponent if exponent else logarithm


def _derivative(exponent: float | None, value: float, old: float) -> float:
    """Return the factor by which a slope changes, when φ is to count from a new value."""
    return 1.0 if exponent is None else (value / old) ** exponent


def _independent(loads: np.ndarray, comm: MPI.Comm) -> np.ndarray:
    """Return those of some vectors that are no combination of the earlier ones, normalised."""
    products = comm.allreduce(loads @ loads.T)
    sizes = np.sqrt(np.diag(products))
    left = products / (np.outer(sizes, sizes) + 1e-300)
    kept = []
    for number in range(len(loads)):
        if left[number, number] > _NEW**2:
            kept.append(number)
            left = left - np.outer(left[number], left[number] / left[number, number])
    kept = comm.bcast(kept)
    return loads[kept] / sizes[kept, None]
