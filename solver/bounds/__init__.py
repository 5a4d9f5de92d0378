"""The default solver: linear bounds, attacks, and branching on inputs or neurons."""
