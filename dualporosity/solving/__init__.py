"""One solve, steady or a stage in time, and the flows and doubts that follow from it."""
