"""From a `Problem` to the hybridized system, and from its solution back to flows and pressures."""
