"""The ways in which a run leaves a step before the step's own end."""


class Trip(Exception):
    """The cell, or what we know of it, is outside what is safe."""

    def __init__(self, message: str, end_reason: str = "tripped") -> None:
        super().__init__(message)
        self.end_reason = end_reason


class Halt(Exception):
    """Someone asked for the run to end for now. `status` is `stopped` or `interrupted`."""

    def __init__(self, message: str, status: str) -> None:
        super().__init__(message)
        self.status = status


class Pause(Exception):
    """Someone asked for a pause."""
