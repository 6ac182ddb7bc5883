"""The failures that a user can expect. The command prints their text, with no traceback."""


class CellbenchError(Exception):
    """The work did not complete (exit status 1)."""


class InputError(CellbenchError, ValueError):
    """Bad input (exit status 2). The text names the file, the place and the cure."""
