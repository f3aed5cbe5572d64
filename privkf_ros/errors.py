"""The package's errors. No text here may hold a measurement, an estimate or a key."""


class PrivkfError(Exception):
    """A mistake that the user can mend. The text is one line with the cause and the cure."""


class RejectedError(PrivkfError):
    """A message or sample that a party drops and counts under `cause`, and then carries on."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause
