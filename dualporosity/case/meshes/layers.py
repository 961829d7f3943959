"""Flat layers around a well, whose mesh follows that well's radius, screen and negative skin."""

from typing import Any

from dualporosity.case.meshes.mesher import Mesher
from dualporosity.case.values import scalar
from dualporosity.domain import Domain
from dualporosity.errors import InputError, about, suggestion
from dualporosity.mesh.layers import Axisymmetric
from dualporosity.problem import check_one_well


class LayersMesher(Mesher):
    """Meshes the layers of an axisymmetric case."""

    length_keys = ("radius",)

    def _shape(self) -> Axisymmetric:
        """Read the layers and their well. The mesh needs that before the wells can be converted."""
        case = self._case
        layers = []
        for name, thickness in case.mesh.layers or ():
            with about("mesh.layers"):
                layers.append((name, self._in_metres(thickness)))
                if name not in case.regions:
                    hint = suggestion(name, case.regions)
                    raise InputError(f"the layer '{name}' has no table [regions.{name}]. {hint}")
        self.record["layers"] = [list(layer) for layer in layers]
        check_one_well(case.wells)
        ((name, well),) = case.wells.items()
        given = well.given()
        options: dict[str, Any] = {} if case.degree is None else {"degree": case.degree}
        with about(f"wells.{name}"):
            if "radius" not in given:
                raise InputError("the key radius is missing")
            options["well_radius"] = scalar(given["radius"], "m")
            options["skin"] = min(scalar(given.get("skin", 0), ""), 0.0)
            if "screen" in given:
                if len(given["screen"]) != 2:
                    raise InputError("screen must be two elevations")
                options["screen"] = tuple(sorted(self._in_metres(given["screen"])))
        with about("mesh"):
            return Axisymmetric(layers, self.record.get("radius"), **options)

    def _make(self) -> Domain:
        return Domain(self._shape())

    def _reuse(self, earlier: Mesher) -> Domain:
        return earlier.domain._with_layers(self._shape())

    def notes(self) -> list[str]:
        """Say so if the layers stand for an infinite aquifer."""
        return (
            []
            if "radius" in self.record
            else ["The layers have no radius, so they act as infinite."]
        )
