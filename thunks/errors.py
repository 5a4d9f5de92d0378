"""What can go wrong while a graph is forced. None of it is ever stored."""


class EngineError(Exception):
    """The message is written for the user."""


class Refusal(EngineError):
    """Bad input. A function raises it, and its message reaches the caller unchanged, with no retry."""


class SetupError(EngineError):
    """A mistake in the set-up, which no retry can mend. The message says what will."""


class CapReached(EngineError):
    """An executor may start no more thunks. Those that are running are waited for and stored."""

    stored = True  # as in `Forced`, once it has ended a run


class Failure(EngineError):
    """A function has a bug, or a thunk has used up its tries."""


class Fault(EngineError):
    """One try went wrong, and another may go right."""

    def __init__(self, message: str, tries: int = 15) -> None:
        super().__init__(message)
        self.tries = tries  # in all; with a third of calls failing, one thunk in 14 million needs over 15


class Outage(EngineError):
    """A service throttles, is waking up or is down. That is no fault of the thunk, and costs it no try."""


class MissingBlob(EngineError):
    """A blob is gone or damaged; the one argument is its address. The thunk that made it is run again."""
