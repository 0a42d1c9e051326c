"""What goes into a stage, and what comes out."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

from feedsieve.filters.chain import Step
from feedsieve.schemas import Batch, Feed, Request

PRE_SCORING, SCORER, VISIBILITY, CONVERSATION = MAIN_LINE = ("pre-scoring", "scorer", "visibility", "conversation")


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
    # Set by the stage as soon as it is read, so that a later failure can name it.
    request: Request | None = None
    # For whoever waits until the filters are done with it, and only publishing is left.
    judged: asyncio.Event | None = None


@dataclass(slots=True)
class Outcome:
    request: Request
    value: bytes
    kept_count: int
    steps: Sequence[Step] = ()
    feed: Feed | None = None
    page: Batch | None = None  # the feed's posts
