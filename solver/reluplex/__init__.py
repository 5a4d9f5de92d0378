"""The Reluplex procedure."""
