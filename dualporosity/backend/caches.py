"""Where compiled kernels are cached, and how to tell that an error came from there.

Importing this module does not load Firedrake.
"""

import os
import traceback
from pathlib import Path

#: The variables that name the cache folders of PyOP2, TSFC and loopy. When Firedrake is imported,
#: it derives each from FIREDRAKE_CACHE_DIR, unless the user has set it.
CACHE_VARIABLES = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
_CACHING_MODULES = {
    "dualporosity.backend.compiler",
    "pyop2.caching",
    "pyop2.compilation",
    "pytools.persistent_dict",
}


def own_cache_folder() -> Path:
    """Return the folder for the objects that are compiled without PyOP2, beside loopy's cache."""
    root = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    return Path(root) / "dualporosity" / "objects"


def arose_in_cache(error: BaseException) -> bool:
    """Tell whether an error passed through code that compiles or caches kernels."""
    frames = traceback.walk_tb(error.__traceback__)
    return any(frame.f_globals.get("__name__") in _CACHING_MODULES for frame, _ in frames)


def is_compilation_error(error: BaseException) -> bool:
    """Tell whether an error says that the C compiler failed, whether PyOP2 ran it or we did."""
    return type(error).__name__ == "CompilationError"
