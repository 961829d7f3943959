"""The frames of elements: coordinates in which the rock around each element is isotropic.

For the mobility tensor K, the frame is the matrix F = Q (K/κ)^-½. The scalar κ is the
`bedding_mobility`, so F keeps areas in the bedding plane. Q is a rotation, which sides.py chooses
so that the axes face the nearest walls. In the coordinates F x, the operator ∇·K∇ is κ times the
Laplacian, and a source of the rate q has the strength q det F.

All vectors have three components, also for a 2D mesh. `elements` are n `ELEMENT` records, and
`hosts` are the `CELL` records of the cells that hold their centres.
"""

import numpy as np


def in_frame(elements: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return F v for each element, given vectors of shape (n, 3) in the mesh's coordinates."""
    return np.einsum("eij,ej->ei", elements["frame"], vectors)


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """Normalise vectors along the last axis. A zero vector stays zero."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def is_upright(elements: np.ndarray) -> np.ndarray:
    """Mark the elements whose field is plane: wells in a 2D mesh, or in layers (layered.py)."""
    return (elements["thickness"] > 0) & (elements["step"][:, 2] != 0)


def axis_cosines(elements: np.ndarray) -> np.ndarray:
    """Return |cos| of the angle between each element and each axis of its frame, as (n, 3).

    Where it is small, the element runs along the walls that are normal to that axis.
    """
    return abs(unit_vectors(in_frame(elements, elements["step"])))


def projections_across(directions: np.ndarray) -> np.ndarray:
    """Return the (n, 3, 3) orthogonal projections onto the planes normal to n directions."""
    along = unit_vectors(directions)
    return np.eye(3) - along[:, :, None] * along[:, None]


def isotropic_frames(hosts: np.ndarray, steps: np.ndarray, dim: int) -> np.ndarray:
    """Return the frames before their rotation, (K/κ)^-½, as (n, 3, 3).

    A 2D problem gives no mobility through its thickness. That is taken to equal the mobility in
    the plane, at right angles to the element's step. For a well it has no effect, and is κ.
    """
    tensors = hosts["tensor"] / hosts["mobility"][:, None, None]
    if dim == 2:
        normals = np.cross(unit_vectors(steps), [0, 0, 1])
        across = np.einsum("ei,eij,ej->e", normals, tensors, normals)
        tensors[:, 2, 2] = np.where(steps[:, 2] == 0, across, 1)
    values, vectors = np.linalg.eigh(tensors)
    return vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2)


def cross_section_stretch(elements: np.ndarray) -> np.ndarray:
    """Return the ratio of each pipe's radius in its frame to its true radius.

    A round pipe is elliptic in the frame. Seen from outside, an ellipse at one pressure acts as a
    circle whose radius is the mean of its semi-axes.
    """
    along = in_frame(elements, elements["step"])
    section = projections_across(along) @ elements["frame"] @ projections_across(elements["step"])
    return np.linalg.svd(section, compute_uv=False).sum(axis=1) / 2


def cell_size(elements: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return the size of each element's cell in the frame, given corners of shape (n, dim + 1, 3).

    The size is the largest standard deviation of the corners in any direction across the pipe, and
    at least half of the largest in any direction at all.
    """
    offsets = (corners - corners.mean(axis=1, keepdims=True)) @ elements["frame"].swapaxes(1, 2)
    offsets_across = offsets @ projections_across(in_frame(elements, elements["step"]))
    overall = np.linalg.norm(offsets, 2, axis=(1, 2))
    across = np.linalg.norm(offsets_across, 2, axis=(1, 2))
    return np.maximum(across, overall / 2) / np.sqrt(corners.shape[1])
