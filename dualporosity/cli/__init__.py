"""The `dualporosity` command."""
