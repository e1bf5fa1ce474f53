"""The errors that users see, and the exit statuses that go with them."""

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_UNFINISHED = 75  # EX_TEMPFAIL of sysexits.h: run it again


class InputError(Exception):
    """Something that the user can mend. The message names the cause and the remedy."""


class RunError(Exception):
    """A run that cannot go on. What it had saved is whole."""


class SolveError(Exception):
    """A model could not be solved at this state. Raise it on every rank of the model."""
