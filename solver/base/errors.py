"""The solver's complaints."""


class BadInput(Exception):
    """A file or an option that we refuse. The message names the file, the place and the cause."""


class Unsupported(Exception):
    """A cause for refusal, to which the reader adds the file and the line."""
