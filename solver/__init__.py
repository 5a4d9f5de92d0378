"""Read networks and properties; bound, search and split."""
