"""The errors that users see, and the exit statuses that go with them."""

import traceback

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_UNFINISHED = 75  # EX_TEMPFAIL of sysexits.h: run it again


class InputError(Exception):
    """Something that the user can mend. The message names the cause and the remedy."""


class RunError(Exception):
    """A run that cannot go on. What it had saved is whole."""


class ServerLost(RunError):
    """A model's server has gone or is broken, which says nothing about the state it was asked."""


class SolveError(Exception):
    """A model could not be solved at this state. Raise it on every rank of the model."""


class GivenUp(SolveError):
    """A solve hung while the run was to stop. It is not tried again."""


def describe_failure(error: BaseException) -> tuple[str, int]:
    """The text to show, and the exit status."""
    if isinstance(error, InputError):
        return f"error: {error}", EXIT_BAD_INPUT
    if isinstance(error, RunError):
        return f"error: {error}", EXIT_FAILED
    return "".join(traceback.format_exception(error)).rstrip(), EXIT_FAILED
