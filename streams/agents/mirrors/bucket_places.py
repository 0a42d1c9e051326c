"""How far each bucket of a mirrored table has come in one partition of its topic.

One Redis has one bucket. On a cluster they part ways when a shard is away or has lost something, and the partition
is then read at several places in turn.
"""

from collections.abc import Set
from typing import NamedTuple

from feedsieve.streams.kafka.interface import Run
from feedsieve.streams.redis.buckets import Bucket
from feedsieve.streams.tables.common.offsets import Place


class BucketMove(NamedTuple):
    """These buckets take a run's records from `start` on, and are then at `place`."""

    buckets: set[Bucket]
    start: int
    place: Place


class BucketPlaces:
    def __init__(self) -> None:
        # What Redis said, or was told, last.
        self.stored: dict[Bucket, Place] = {}
        # Ahead of that while no record has been for a bucket. Usually all are at one place.
        self._at: dict[Place, set[Bucket]] = {}

    def see(self, stored: dict[Bucket, Place]) -> None:
        """A bucket that someone else has changed, or that has lost writes, goes on from what it says."""
        for bucket, place in stored.items() - self.stored.items():
            self.stored[bucket] = place
            self.put({bucket}, place)

    def put(self, buckets: set[Bucket], place: Place) -> None:
        self._at = {other: rest for other, group in self._at.items() if (rest := group - buckets)}
        if buckets:
            self._at.setdefault(place, set()).update(buckets)

    def enter_topic(self, topic_id: bytes) -> bool:
        """True if there were offsets of another topic, which was deleted."""
        others = [place for place in self._at if place.topic_id != topic_id]
        for place in others:
            self.put(self._at[place], Place(topic_id))
        return any(place.offset for place in others)

    def cut_back(self, offset: int) -> None:
        """The log no longer reaches that far, so those that did read it from its start."""
        for place in [place for place in self._at if place.offset >= offset]:
            self.put(self._at[place], place._replace(offset=0))

    def moves(self, run: Run | None, due_end: int, away: Set[Bucket]) -> list[BucketMove]:
        """One for each place. A run is of no use to buckets that lack something before it."""
        moves = []
        for place, buckets in self._at.items():
            end = run.end if run and run.start <= place.offset < run.end else place.offset
            if here := buckets - away:
                moves.append(
                    BucketMove(here, place.offset, Place(place.topic_id, end, place.is_whole or end >= due_end))
                )
        return moves

    def offsets(self, away: Set[Bucket] = frozenset()) -> set[int]:
        return {place.offset for place, buckets in self._at.items() if not buckets <= away}
