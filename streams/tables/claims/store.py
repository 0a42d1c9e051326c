"""The claims table: claim:DIGEST names the message on `scored` that makes one request's feed."""

from typing import Literal, NamedTuple, Self

from feedsieve.streams.tables.common.scripts import script
from feedsieve.streams.tables.common.stores import RedisStore

Source = Literal["scorer", "baseline"]

# Once both sources have been heard of, only a redelivery can follow.
SETTLED_MS = 30 * 60_000


class Answer(NamedTuple):
    """A message on `scored`. A redelivery has the same place, and any other answer has another."""

    source: Source
    partition: int
    offset: int

    def text(self) -> str:
        return ":".join(map(str, self))

    @classmethod
    def of(cls, stored: bytes) -> Self:
        source, partition, offset = stored.split(b":")
        return cls("baseline" if source == b"baseline" else "scorer", int(partition), int(offset))


class ClaimTable(RedisStore):
    async def first(self, digest: str, asker: Source, proposed: Answer | None) -> Answer | None:
        """Gives the answer that holds the claim. If none does, the proposed one takes it."""
        key = f"{self.redis.target_bucket(digest)}claim:{digest}"
        # A dead scorer may come back for as long as Kafka has the request, and that outlasts retention by a quarter.
        open_ms = max(round(1.25 * self.settings.kafka.retention_hours.requests * 3_600_000), SETTLED_MS)
        arguments = proposed.text() if proposed else "", asker, open_ms, SETTLED_MS
        stored = await self.redis.one(*script("claim_first"), 1, key, *arguments)
        return Answer.of(stored) if stored else None
