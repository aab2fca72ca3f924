"""The errors that users are meant to see."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause."""


class WorkersError(OSError):
    """The workers or their scheduler cannot go on. What was finished is stored."""
