"""From the steps that a search has recorded to a proof file."""
