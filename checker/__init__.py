"""Checks a proof that no input meets a property. It imports nothing else of ggvnn."""
