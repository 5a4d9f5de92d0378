"""Split-and-Conquer, in the paper's words."""
