"""Failures of the services that we depend on, and of a request."""

from feedsieve.schemas.model.records import DeadLetter


class UnavailableError(Exception):
    """A service did not do its part; trying again later may help. The message holds no secret."""


class RequestFailedError(Exception):
    """The request ended as a dead letter."""

    def __init__(self, letter: DeadLetter) -> None:
        super().__init__(f"{letter['stage']} made it a dead letter: {letter['error']}")
        self.letter = letter
