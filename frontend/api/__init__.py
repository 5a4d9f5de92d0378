"""The Python API, and the path from a query to its result that the command line shares."""
