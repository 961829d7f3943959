"""The frames of elements: coordinates in which the rock around each is isotropic.

All vectors have three components, also for a 2D mesh. `elements` are `ELEMENT` records, and `hosts`
are the `CELL` records of the cells that hold them.
"""

import numpy as np


def in_frame(elements: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Return the coordinates of a step in space, for each element."""
    return np.einsum("eij,ej->ei", elements["frame"], steps)


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """Scale vectors to the length one."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)


def projections_across(directions: np.ndarray) -> np.ndarray:
    """Return the projections onto the planes across some directions."""
    along = unit_vectors(directions)
    return np.eye(3) - along[:, :, None] * along[:, None]


def isotropic_frames(hosts: np.ndarray, steps: np.ndarray, dim: int) -> np.ndarray:
    """Return (mobility / κ)^½, which keeps areas in the bedding plane.

    In 2D, the mobility through the thickness is taken to be that across the pipe.
    """
    tensors = hosts["tensor"] / hosts["mobility"][:, None, None]
    if dim == 2:
        normals = np.cross(unit_vectors(steps), [0, 0, 1])
        tensors[:, 2, 2] = np.einsum("ei,eij,ej->e", normals, tensors, normals)
    values, vectors = np.linalg.eigh(tensors)
    return vectors / np.sqrt(values)[:, None] @ vectors.swapaxes(1, 2)


def cross_section_stretch(elements: np.ndarray) -> np.ndarray:
    """Return each pipe's radius in its frame over its true radius.

    A round pipe is elliptic there, and acts as a circle of the mean semi-axis.
    """
    along = in_frame(elements, elements["step"])
    section = projections_across(along) @ elements["frame"] @ projections_across(elements["step"])
    return np.linalg.svd(section, compute_uv=False).sum(axis=1) / 2


def cell_size(elements: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """Return the largest standard deviation of each host's corners. Along the pipe, half counts."""
    offsets = (corners - corners.mean(axis=1, keepdims=True)) @ elements["frame"].swapaxes(1, 2)
    across = offsets @ projections_across(in_frame(elements, elements["step"]))
    whole, transverse = (np.linalg.norm(each, 2, axis=(1, 2)) for each in (offsets, across))
    return np.maximum(transverse, whole / 2) / np.sqrt(corners.shape[1])
