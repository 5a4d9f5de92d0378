"""The one family of exceptions that callers see."""


class Error(Exception):
    """Anything that keeps ggvnn from answering."""


class InputError(Error):
    """A file or an option was refused. The message names the file, the place and the cause."""


class MachineryError(Error):
    """A store, an executor or a worker failed. What was finished before is kept."""
