"""Terms on the mesh: where each acts, its values there, and its local matrices and vectors."""
