"""The subprocess that meshes a geometry: `python gmsh_process.py SCRIPT MESH`.

Gmsh's library carries its own PETSc, and can crash on a bad geometry. Neither may affect the
solver's process, so Gmsh runs here, and this file imports nothing of the package. Errors go to
standard error, as Gmsh prints them.
"""

import os
import resource
import sys
from contextlib import suppress

#: The end of the error that `geo_script` puts in place of `Exit`.
CLEAN_EXIT = "it exits with status 0"


def _generate(source: str, target: str) -> None:
    """Run the script `source`, mesh its model unless it has done so, and write `target`."""
    # Gmsh does without NumPy, whose import would take most of a small geometry's time.
    sys.modules["numpy"] = None  # type: ignore[assignment]
    import gmsh

    # Gmsh leaves its debugging files in the working folder, and its preferences at home.
    scratch = os.path.dirname(target)
    home = os.environ.get("HOME", "")
    os.chdir(scratch)
    os.environ.update(GMSH_HOME=scratch, HOME=scratch)
    with suppress(ValueError, OSError):  # it never closes an included file
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    gmsh.initialize(readConfigFiles=False)
    os.environ["HOME"] = home  # a script may ask for it
    # The parser goes on after an error, since it is often the next message that has the line.
    for name, value in {"Terminal": 1, "Verbosity": 2, "NoPopup": 0, "AbortOnError": 1}.items():
        gmsh.option.setNumber(f"General.{name}", value)
    try:
        gmsh.merge(source)  # an exception would leave `open` holding Gmsh's lock
        failed = gmsh.logger.getLastError()
    except Exception as error:
        if not str(error).endswith(CLEAN_EXIT):
            raise
        failed = False
        with open("blank.geo", "w") as file:
            file.write("\n")
        gmsh.merge("blank.geo")  # the end of a script brings the model up to date
    if gmsh.option.getNumber("General.AbortOnError"):
        if failed:
            sys.exit(1)
        gmsh.option.setNumber("General.AbortOnError", 2)
        gmsh.option.setNumber("General.Terminal", 0)
    if not gmsh.model.mesh.getElementTypes(gmsh.model.getDimension()):
        gmsh.model.mesh.generate(max(gmsh.model.getDimension(), 2))
    # With SaveAll, a surface that is in no group is reported, where it would become a hole.
    for name, number in {"MshFileVersion": 4.1, "Binary": 1, "SaveAll": 1}.items():
        gmsh.option.setNumber(f"Mesh.{name}", number)
    gmsh.write(target)


if __name__ == "__main__":
    try:
        _generate(*sys.argv[1:])
    except Exception as error:
        sys.exit("Error   : " + " ".join(str(error).split()))
