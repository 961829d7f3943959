"""Find the disc that a file was saved on, which may have more or fewer thin rings at its well."""

from pathlib import Path

from dualporosity.errors import InputError
from dualporosity.mesh.shapes import Disc


def check_thin_rings(path: Path, disc: Disc, saved_cells: int) -> None:
    """If a file's cells are those of this disc with other thin rings, say how to get its mesh."""
    saved = disc._with_cell_count(saved_cells)
    if saved == disc:
        return
    setting = "no boundary_layer"
    if saved.boundary_layer is not None:
        setting = f"boundary_layer = {saved.boundary_layer:g}"
    raise InputError(f"{path} was saved on another mesh, such as this disc has with {setting}")
