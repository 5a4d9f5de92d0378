"""Check a proof."""
