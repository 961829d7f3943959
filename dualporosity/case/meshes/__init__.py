"""Make the domain that a case's [mesh] table describes.

It takes a validated case, and gives a `Mesher`, which holds the `Domain`. Start in `mesher.py`,
which also has the meshes from a file and the box. `disc.py` has all that cases know of the disc,
`layers.py` of layers in r and z, `maps.py` of maps, and `boxes.py` of a box with surfaces or
blocks. A new shape needs its keys in `case.schema`, a subclass of `Mesher`, and an entry below.
"""

from pathlib import Path

from dualporosity.case.meshes.disc import DiscMesher
from dualporosity.case.meshes.layers import LayersMesher
from dualporosity.case.meshes.mesher import BoxMesher, FileMesher, Mesher, ReadSites
from dualporosity.case.schema import Case

_BY_SHAPE: dict[str | None, type[Mesher]] = {
    None: FileMesher,
    "box": BoxMesher,
    "disc": DiscMesher,
    "axisymmetric": LayersMesher,
}


def make_mesh(case: Case, folder: Path, earlier: Mesher | None, read_sites: ReadSites) -> Mesher:
    """Make a case's mesh, or reuse that of an `earlier` trial of a fit. The call is collective."""
    if case.mesh.kind == "map":
        from dualporosity.case.meshes.maps import MapMesher  # which other cases need not import

        return MapMesher(case, folder, earlier, read_sites)
    if case.mesh.is_cut_box:
        from dualporosity.case.meshes.boxes import CutBoxMesher

        return CutBoxMesher(case, folder, earlier, read_sites)
    return _BY_SHAPE[case.mesh.kind](case, folder, earlier)
