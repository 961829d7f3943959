"""The values of all stores as one vector, with the inner product that their mass matrix gives."""

import math

import numpy as np

from dualporosity.discretisation.stores import Values
from dualporosity.solving.discretisation import Discretisation


class StoreVectors:
    """Converts between `Values` and flat vectors, each of which holds this rank's part.

    Attributes:
        in_use: A mask of the entries that the mass matrix M acts on.
        unit_pressure: The vector with 1 in every pressure, and 0 in every velocity.
    """

    def __init__(self, discrete: Discretisation) -> None:
        self._stores = discrete.stores
        self._comm = discrete.comm
        masks = self._stores.in_use
        self._shapes = {name: mask.shape for name, mask in masks.items()}
        self._cuts = np.cumsum([mask.size for mask in masks.values()])[:-1]
        self.in_use = self.joined(masks)
        self.unit_pressure = self.joined(self._stores.unit_pressure())

    def joined(self, values: Values) -> np.ndarray:
        """Return the values as one vector."""
        return np.concatenate([values[name].ravel() for name in self._shapes])

    def split(self, vector: np.ndarray) -> Values:
        """View a vector store by store."""
        parts = zip(self._shapes.items(), np.split(vector, self._cuts), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def mass(self, vector: np.ndarray) -> np.ndarray:
        """Return M times a vector."""
        return self.joined(self._stores.mass(self.split(vector)))

    def norm(self, vector: np.ndarray) -> float:
        """Return √(yᵀ M y). This is collective."""
        return math.sqrt(abs(self._comm.allreduce(float(vector @ self.mass(vector)))))


class OrthonormalBasis:
    """A growing list of vectors that are orthonormal in the inner product of M."""

    def __init__(self, discrete: Discretisation, space: StoreVectors) -> None:
        self._comm = discrete.comm
        self._space = space
        self.vectors: list[np.ndarray] = []
        self._weighted: list[np.ndarray] = []

    def extend(self, vector: np.ndarray) -> np.ndarray:
        """Add what is new in a vector, and return its coordinates. This is collective.

        It uses classical Gram-Schmidt twice, which needs only two reductions.
        """
        vector = vector * self._space.in_use
        coordinates = np.zeros(len(self.vectors))
        for _ in range(2):
            parts = self._comm.allreduce(np.array([each @ vector for each in self._weighted]))
            for part, each in zip(parts, self.vectors, strict=True):
                vector -= part * each
            coordinates += parts
        weighted = self._space.mass(vector)
        length = math.sqrt(abs(self._comm.allreduce(float(vector @ weighted))))
        self.vectors.append(vector / (length or 1))
        self._weighted.append(weighted / (length or 1))
        return np.append(coordinates, length)

    def drop_last(self) -> None:
        """Forget the latest vector, as when it is only round-off."""
        self.vectors.pop()
        self._weighted.pop()
