"""Read Firedrake's Functions cell by cell, and list the Constants of a form."""

from collections.abc import Mapping

import firedrake as fd
import numpy as np
import ufl
from ufl.algorithms.analysis import extract_type

#: Values that stand in for those of Constants and, with a row for each cell, of Functions.
CellData = Mapping[fd.Function | fd.Constant, np.ndarray]


def cell_nodes(function: fd.Function) -> np.ndarray:
    """Return a Function's node numbers, with shape (cells, nodes). Owned cells come first."""
    return function.function_space().cell_node_list


def cell_values(function: fd.Function, cells: np.ndarray) -> np.ndarray:
    """Return a Function's values on some owned cells, by (cell, node, any components).

    It does not communicate, so the Function's halo must be up to date if those cells have nodes
    there. A Function in the Real space gives its components for each cell.
    """
    if is_real(function):
        return np.tile(function.dat.data_ro.ravel(), (len(cells), 1))
    nodes = cell_nodes(function).take(cells, axis=0)
    try:
        return function.dat._data.take(nodes, axis=0)
    except AttributeError:
        owned = function.dat.data_ro
        if nodes.max(initial=-1) < len(owned):
            return owned[nodes]
        # This would start a halo exchange, if Firedrake took the halo to be out of date.
        return function.dat.data_ro_with_halos[nodes]


def values_per_cell(function: fd.Function) -> int:
    """Return how many numbers `cell_values` gives for each cell."""
    if is_real(function):
        return function.dat.data_ro.size
    space = function.function_space()
    return int(space.finat_element.space_dimension() * space.block_size)


def is_real(function: fd.Function) -> bool:
    """Tell whether a Function is in the Real space, with one value on the whole mesh."""
    return function.ufl_element().family() == "Real"


def constants_of(expression: ufl.Form | ufl.core.expr.Expr) -> list[fd.Constant]:
    """List the Constants of a form or an expression, in the order in which they were made."""
    return sorted(extract_type(expression, fd.Constant), key=fd.Constant.count)
