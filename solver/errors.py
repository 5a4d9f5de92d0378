"""The solver's one complaint."""


class BadInput(Exception):
    """A file or an option that we refuse. The message names the file, the place and the cause."""
