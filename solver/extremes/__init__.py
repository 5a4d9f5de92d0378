"""How low and how high an output can go."""
