"""Turn users' files into a network and a property."""
