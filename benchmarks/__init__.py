"""Measurements of speed, memory and iterations: `make benchmark`."""
