"""Make Firedrake, PyOP2 or PETSc look as if it lacked a private name.

The name is hidden from dualporosity alone, since Firedrake itself still needs it.
"""

import ctypes
import inspect
import sys
from types import ModuleType

import firedrake as fd
from firedrake.slate.slac import compiler as slate_compiler
from pyop2 import compilation, global_kernel

from dualporosity.backend import kernels, versions

#: For each private part, the module or the class that has it, and its name.
PRIVATE_PARTS = {
    "Slate's compiler": (slate_compiler, "compile_expression"),
    "the code generator": (global_kernel, "_generate_code_from_global_kernel"),
    "the C compiler": (compilation, "load"),
    "the choice of compiler": (compilation, "sniff_compiler"),
    "a Dat's array": (fd.op2.Dat, "_data"),
    "the mesh's constructor": (sys.modules["firedrake.mesh"], "make_mesh_from_mesh_topology"),
    "the entity classes": (fd.MeshTopology, "_entity_classes"),
    "the facet markers": (fd.MeshGeometry, "exterior_facets"),
    "the cell closure": (fd.MeshGeometry, "cell_closure"),
    "a function for DMPlex": (ctypes.PyDLL, "DMPlexSetOverlap"),
    "the arrays of SBAIJ": (ctypes.PyDLL, "MatSeqSBAIJGetArray"),
    "the product's slot": (ctypes.PyDLL, "MatSetOperation"),
}


def hide(patch, owner, name):
    """Hide an attribute of a module, or of a class's objects. Return a list of who asks for it."""
    asked = []

    def guarded(look_up):
        def guard(self, wanted):
            if wanted == name:
                caller = sys._getframe(1).f_globals["__name__"]
                if caller.startswith("dualporosity"):
                    asked.append(caller)
                    raise AttributeError(f"'{owner.__name__}' has no attribute '{name}'")
            return look_up(self, wanted)

        return guard

    if isinstance(owner, ModuleType):
        methods = {"__getattribute__": guarded(type(owner).__getattribute__)}
        patch.setattr(owner, "__class__", type("Hiding", (type(owner),), methods))
    else:
        for method in ("__getattribute__", "__getattr__"):
            if hasattr(owner, method):
                patch.setattr(owner, method, guarded(getattr(owner, method)))
    if owner in (slate_compiler, global_kernel):  # cached code would need no generator
        patch.setattr(kernels, "_source", inspect.unwrap(kernels._source))
    if name == "sniff_compiler":
        patch.setattr(compilation, "_compiler", None)
    versions._log_once.cache_clear()
    return asked
