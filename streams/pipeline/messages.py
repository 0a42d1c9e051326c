"""What goes into a stage, and what comes out."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.failures import Failure
from feedsieve.filters.engine.steps import Report
from feedsieve.schemas import Feed, Request
from feedsieve.schemas.columns.columns import Columns
from feedsieve.streams.pipeline.hops import Handover

PRE_SCORING, SCORER, VISIBILITY, CONVERSATION = MAIN_LINE = ("pre-scoring", "scorer", "visibility", "conversation")
# It is no stage of a feed, and runs only for a call.
CHECK = "check"


@dataclass(slots=True)
class Incoming:
    value: bytes | None
    timestamp_ms: int
    key: bytes | None = None
    attempt: int = 1
    traceparent: str | None = None
    topic: str = ""
    partition: int = 0
    offset: int = 0
    damage: str | None = None  # why Kafka's record could not be read
    sent_at_ms: int | None = None  # of a trace: when its request was sent
    call: str = ""  # names the sender's wait for this very message, if there is one
    # Set by the stage as soon as it is read, so that a later failure can name it.
    request: Request | None = None
    stage: str | None = None  # the one that it has come to, where several run in one go
    # For whoever waits until the filters are done with it, and only publishing is left.
    judged: asyncio.Event | None = None
    # The scorer and visibility stages await it once they have read the message. It may raise to end their work.
    on_arrival: Callable[[Context], Awaitable[None]] | None = None
    handover: Handover | None = None  # in place of the value, from a stage that ran in the same go

    def after(self, outcome: "Outcome") -> "Incoming":
        """What the next stage gets when it runs in the same go."""
        value, handover = (outcome.output, None) if isinstance(outcome.output, bytes) else (None, outcome.output)
        return Incoming(value, self.timestamp_ms, self.key, self.attempt, self.traceparent, handover=handover)


@dataclass(slots=True)
class Outcome:
    context: Context
    output: bytes | Handover
    kept: Columns
    reports: Sequence[Report] = ()
    feed: Feed | None = None  # with every field, whatever the version of its message
    failure: Failure | None = None  # of a user's scorer, for which the baseline stood in
    decision: bytes | None = None  # the message for the `decisions` topic

    @property
    def request(self) -> Request:
        return self.context.request

    @property
    def value(self) -> bytes:
        """The message to publish."""
        return self.output if isinstance(self.output, bytes) else self.output.as_message()

    def failures(self) -> list[tuple[str, Failure]]:
        """Those that the request has survived, each with its filter's name."""
        of_filters = [(one.step.name, one.failure) for one in self.reports if one.failure]
        return [(SCORER, self.failure)] if self.failure else of_filters


class NotNeededError(Exception):
    """The stage has nothing to do, since another message makes the request's feed."""


class ScorerFailedError(Exception):
    """Whatever a user's scorer raised, even an error of ours, it is the scorer that failed."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(f"the scorer failed: {failure.in_full()}")
        self.failure = failure
