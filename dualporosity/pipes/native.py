"""Load the C files of this package, once for each communicator."""

from mpi4py import MPI

from dualporosity.backend.compiler import Native

# Loading is collective, so the cache belongs to the communicator. One that belonged to the process
# could have a hit on some ranks and a miss on others, which would then wait for ever.
_CACHE_KEY = MPI.Comm.Create_keyval()


def load_native(name: str, comm: MPI.Comm, dim: int = 1) -> Native:
    """Return the functions of `name`.c, compiled with the macro W set to `dim`. Collective."""
    cache = comm.Get_attr(_CACHE_KEY)
    if not isinstance(cache, dict):
        cache = {}
        comm.Set_attr(_CACHE_KEY, cache)
    if (name, dim) not in cache:
        cache[name, dim] = Native(name, comm, dim, "dualporosity.pipes")
    return cache[name, dim]
