"""Flow in time."""
