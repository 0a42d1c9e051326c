"""Whose request a dead letter holds. Two viewers' requests may have one id."""

import contextlib

from feedsieve.schemas import BadInputError, Id
from feedsieve.schemas.records import DeadLetter
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.pipeline.messages import CONVERSATION, VISIBILITY


async def viewer_of(letter: DeadLetter, session: KafkaSession) -> Id | None:
    """None if its body is missing or unreadable."""
    message, registry = letter["original"], session.registry
    with contextlib.suppress(BadInputError, UnavailableError):
        if letter["stage"] in (VISIBILITY, CONVERSATION):
            message = (await registry.decode("scored" if letter["stage"] == VISIBILITY else "visible", message))[
                "request"
            ]
        scanned = await registry.with_schemas(lambda: session.codec.scan_request(message, from_producer=False))
        return scanned.request().user_id
    return None
