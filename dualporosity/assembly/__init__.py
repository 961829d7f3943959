"""The hybridized system of any list of terms: its unknowns, its two sides, and its preset."""
