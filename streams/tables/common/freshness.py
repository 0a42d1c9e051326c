"""Judges a table's offsets against where its topic ended a while ago. No clock but our own is trusted for that."""

import asyncio
import contextlib
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from time import monotonic
from typing import NamedTuple

from feedsieve.filters.engine.queries import Staleness
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.tables.common.offsets import Place, unpack_places

_PATIENCE_SECONDS = 1
# Of the allowed lag. The rest is for a writer's batch under way, a seek, and the next batch.
_SOON = 0.3


class Sighting(NamedTuple):
    asked_at: float  # so every event that was written before then is below `ends`
    topic_id: bytes
    ends: dict[int, int]


class Doubt(Staleness):
    """Kafka has not said enough to judge the table."""


class Freshness:
    def __init__(self, table: str, max_lag_seconds: float) -> None:
        self.table = table
        self._max_lag = max_lag_seconds
        self._sightings: deque[Sighting] = deque()
        self._highest: defaultdict[Bucket, dict[int, int]] = defaultdict(dict)
        self._kafka_is_away = False
        self._has_news = asyncio.Event()
        # The last verdict on each bucket, with its offsets then, and what they were all held against.
        self._verdicts: dict[Bucket, tuple[bytes | None, Staleness | None]] = {}
        self._changed_at: dict[Bucket, float] = {}
        self._standard: object = None

    def note(self, sighting: Sighting | None) -> None:
        """None if Kafka could not be asked."""
        self._kafka_is_away = sighting is None
        self._has_news.set()
        if not sighting:
            return
        if self._sightings and not _follows(sighting, self._sightings[-1]):
            self._sightings.clear()
            self._highest.clear()
        self._sightings.append(sighting)

    def due(self) -> Sighting | None:
        """What a fresh table has applied: the oldest sighting within the allowed lag, or else the last."""
        sightings, oldest = self._sightings, monotonic() - self._max_lag
        while len(sightings) > 1 and sightings[0].asked_at < oldest:
            sightings.popleft()
        return sightings[0] if sightings else None

    def soon_due(self) -> Sighting | None:
        """What a writer should have applied by now, to be sure of staying fresh."""
        due, oldest = self.due(), monotonic() - _SOON * self._max_lag
        return next((one for one in self._sightings if one.asked_at >= oldest), due)

    async def until_informed(self) -> None:
        """After a pause of our own, asking Kafka is better than doubting the table."""
        if self._is_blind() and not self._kafka_is_away:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_PATIENCE_SECONDS):
                    while self._is_blind() and not self._kafka_is_away:
                        self._has_news.clear()
                        await self._has_news.wait()

    def staleness(self, bucket: Bucket, offsets: bytes | None) -> Staleness | None:
        return self.stale_buckets({bucket: offsets}).get(bucket)

    def stale_buckets(
        self, stored: Mapping[Bucket, bytes | None], asked_at: float = math.inf
    ) -> dict[Bucket, Staleness]:
        """Offsets that go back mean lost rows. So call it as each reply comes, or say when that was asked for."""
        due, is_blind, stale = self.due(), self._is_blind(), {}
        if (standard := (due and (due.topic_id, due.ends), is_blind)) != self._standard:
            self._standard, self._verdicts = standard, {}
        for bucket, offsets in stored.items():
            if (last := self._verdicts.get(bucket)) and last[0] == offsets:
                verdict = last[1]
            elif self._changed_at.get(bucket, 0) > asked_at:
                # It has waited for another shard, and a later reply has passed it.
                verdict = self._judge({}, offsets, due, is_blind) or (last and last[1])
            else:
                verdict = self._judge(self._highest[bucket], offsets, due, is_blind)
                self._verdicts[bucket], self._changed_at[bucket] = (offsets, verdict), monotonic()
            if verdict:
                stale[bucket] = verdict
        return stale

    def _is_blind(self) -> bool:
        return not self._sightings or self._sightings[-1].asked_at < monotonic() - self._max_lag

    def _judge(
        self, seen: dict[int, int], offsets: bytes | None, due: Sighting | None, is_blind: bool
    ) -> Staleness | None:
        if not due:
            return Doubt(f"Kafka has not yet said what the {self.table} table must hold", True)
        stored, has_lost_rows, is_behind = unpack_places(offsets), False, False
        for partition, end in due.ends.items():
            place = stored.get(partition, Place()).in_topic(due.topic_id)
            highest = seen[partition] = max(seen.get(partition, 0), place.offset)
            is_behind |= place.offset < end
            has_lost_rows |= place.offset < highest or (place.offset < end and not place.is_whole)
        if has_lost_rows:
            return Staleness(
                f"the {self.table} table lacks rows until the {self.table} stage has read them again", True
            )
        if is_behind:
            return Staleness(f"the {self.table} table is over {self._max_lag:g} s behind its topic", False)
        return Doubt(f"Kafka does not say whether the {self.table} table is behind", False) if is_blind else None


def worst(stale: Iterable[Staleness]) -> Staleness | None:
    return max(stale, key=lambda one: one.has_lost_rows, default=None)


def _follows(new: Sighting, old: Sighting) -> bool:
    """False if the topic was made anew, or cut back."""
    return new.topic_id == old.topic_id and all(new.ends.get(n, 0) >= end for n, end in old.ends.items())
