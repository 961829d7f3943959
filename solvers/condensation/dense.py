"""A local problem whose matrices have been evaluated already, and which has no cell pressure."""

from collections.abc import Mapping

import numpy as np

#: The arrays of a `DenseProblem`, each with a row for each cell.
Data = Mapping[object, np.ndarray]


class DenseProblem:
    """Does for small arrays what a `LocalProblem` does with kernels, under the same names.

    With u for the velocity and t for the traces, each cell's matrix is [[A, B], [C, 0]].
    """

    def __init__(self, velocities: int, traces: int) -> None:
        #: The lengths of a cell's velocity, its pressure and all of its traces.
        self.sizes = [velocities, 0, traces]

    @staticmethod
    def data(
        a: np.ndarray, inverse: np.ndarray, b: np.ndarray, c: np.ndarray
    ) -> dict[object, np.ndarray]:
        """Return the cells' matrices A, A⁻¹, B and C, as the methods take them."""
        return {"A": a, "inverse": inverse, "B": b, "C": c, "response": inverse @ b}

    def bind(self, load: np.ndarray, *state: np.ndarray) -> dict[object, np.ndarray]:
        """Return the data for the load f and, if given, the velocity, pressure and traces."""
        return dict(zip(("f", "u", "p", "t"), (load, *state), strict=False))

    def condensed(self, _: np.ndarray, data: Data) -> np.ndarray:
        """Return the Schur complement, -C A⁻¹ B."""
        return -data["C"] @ data["response"]

    def condensed_load(self, _: np.ndarray, data: Data) -> np.ndarray:
        """Return C A⁻¹ f."""
        return apply(data["C"], apply(data["inverse"], data["f"]))

    def velocity(self, _: np.ndarray, data: Data) -> np.ndarray:
        """Return u = A⁻¹ (f - B t)."""
        return apply(data["inverse"], data["f"]) - apply(data["response"], data["t"])

    def action(self, _: np.ndarray, data: Data) -> np.ndarray:
        """Return the whole matrix times (u, t)."""
        momentum = apply(data["A"], data["u"]) + apply(data["B"], data["t"])
        return np.hstack([momentum, apply(data["C"], data["u"])])


def apply(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Multiply each cell's matrix with its vector."""
    if not vectors.size:  # over an axis of no length, einsum reads memory that is not its own
        return np.zeros(matrices.shape[:2])
    return np.einsum("cij,cj->ci", matrices, vectors)
