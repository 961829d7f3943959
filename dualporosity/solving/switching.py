"""Find the states in which a coupled model's switches meet their conditions in steady flow.

This is the primal-dual active set method: solve, switch every part whose margin is negative, and
solve again.
"""

from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from dualporosity.assembly.coupling import Switches
from dualporosity.errors import SolverError
from dualporosity.results.state import State

#: A margin that is no more negative than this is the solver's own error.
_SLACK = 1e-7
_MOST_ROUNDS = 60


def settled(switches: Switches, solve: Callable[[], State], comm: MPI.Comm) -> State:
    """Return the steady state in which no part must switch. This is collective.

    Raises:
        SolverError: If the states do not settle.
    """
    switches.reset()
    seen = set()
    one_by_one = False
    for _ in range(_MOST_ROUNDS):
        one_by_one |= switches.state() in seen
        seen.add(switches.state())
        state = solve()
        assert state.coupled is not None
        chosen = comm.bcast(switches.margins(state.coupled) < -_SLACK)
        if not chosen.any():
            return state
        if one_by_one:  # Murty's rule, which cannot cycle
            chosen &= np.cumsum(chosen) == 1
        switches.switch(state.coupled, chosen, None)
    raise SolverError(
        f"the wells did not settle between their rates and their limits in {_MOST_ROUNDS} solves"
    )
