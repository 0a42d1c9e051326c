"""Reads dead letters, and sends them again."""

import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass

from feedsieve.config import Settings
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import DEGRADING_KINDS, DeadLetter
from feedsieve.streams.kafka.headers import write_headers
from feedsieve.streams.kafka.interface import RefusedError
from feedsieve.streams.kafka.replaced_rows import replaces_a_row, with_later_records
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.kafka.topics import TOPICS, full_name, short_name
from feedsieve.streams.timing import now_ms

log = logging.getLogger("feedsieve.dead_letters")

_STALE_MS = 3_600_000


@dataclass(frozen=True)
class Selection:
    ids: tuple[str, ...] = ()
    stage: str | None = None
    filter: str | None = None
    since_ms: int = 0
    until_ms: int | None = None

    def matches(self, letter_id: str, letter: DeadLetter) -> bool:
        return (
            (not self.ids or letter_id in self.ids or letter["request_id"] in self.ids)
            and self.stage in (None, letter["stage"])
            and self.filter in (None, letter["filter"])
            and self.since_ms <= letter["failed_at_ms"]
            and (self.until_ms is None or letter["failed_at_ms"] <= self.until_ms)
        )


async def read_letters(session: KafkaSession, selection: Selection) -> AsyncIterator[tuple[str, DeadLetter]]:
    """Each with its id, which is PARTITION-OFFSET on the dead-letter topic."""
    async with session.read("dead-letters", since_ms=selection.since_ms) as reader:
        async for records in reader.to_the_end():
            for record in records:
                letter_id = f"{record.partition}-{record.offset}"
                try:
                    letter = await session.registry.decode("dead_letter", record.value)
                except BadInputError as error:
                    log.warning("dead letter %s is unreadable: %s", letter_id, error)
                    continue
                if selection.matches(letter_id, letter):
                    yield letter_id, letter


async def letters_to_replay(
    session: KafkaSession, selection: Selection, include_degraded: bool, include_old: bool
) -> AsyncIterator[tuple[str, DeadLetter, str | None]]:
    """Each with its id, and any reason to skip it. Those that replace a row come last, just after their check."""
    of_rows: dict[str, DeadLetter] = {}
    async for letter_id, letter in read_letters(session, selection):
        reason = _reason_to_skip(letter, session.settings, include_degraded, include_old)
        if not reason and replaces_a_row(letter, session.settings):
            of_rows[letter_id] = letter
        else:
            yield letter_id, letter, reason
    replaced = await with_later_records(session, of_rows)
    for letter_id, letter in of_rows.items():
        yield letter_id, letter, "its row has been written or deleted since" if letter_id in replaced else None


def _reason_to_skip(letter: DeadLetter, settings: Settings, include_degraded: bool, include_old: bool) -> str | None:
    if letter["original"] is None:
        return "it carries no message"
    if not (topic := TOPICS.get(short_name(settings, letter["topic"]) or "")):
        return "it came from a topic that these settings do not name (kafka.topic_prefix, kafka.topics)"
    if letter["attempt"] >= settings.worker.max_attempts:
        return f"it has had {letter['attempt']} attempts (worker.max_attempts)"
    if letter["kind"] in DEGRADING_KINDS and not include_degraded:
        return "it already got a degraded feed (--include-degraded)"
    sent_at = letter["requested_at_ms"] or letter["timestamp_ms"]
    if now_ms() - sent_at > _STALE_MS and topic.holds_block_lists and not include_old:
        return "it is over an hour old, so its block lists may be stale (--include-old)"
    return None


def run_of(letter: DeadLetter) -> tuple[object, ...]:
    """Letters of one run need one replay: the first, which is from the earliest stage and redoes the rest."""
    if letter["kind"] in DEGRADING_KINDS:
        return letter["request_id"], letter["attempt"]
    if letter["offset"] < 0:  # it came over HTTP
        return letter["request_id"], letter["timestamp_ms"], hash(letter["original"])
    return letter["topic"], letter["partition"], letter["offset"]


async def replay(session: KafkaSession, letter: DeadLetter) -> None:
    """With the first record's time, which stands in for a missing requested_at_ms or event_time_ms."""
    topic, name = destination_of(letter, session.settings)
    if topic not in session.partitions and not await session.kafka.partitions([name]):
        raise RefusedError(f"{name} no longer exists, and these settings do not use it")
    await session.publisher.send(
        topic,
        letter["key"] or (letter["request_id"] or "").encode(),
        letter["original"],
        write_headers(letter["attempt"] + 1, letter["traceparent"]),
        letter["timestamp_ms"] if letter["timestamp_ms"] > 0 else None,
    )


def destination_of(letter: DeadLetter, settings: Settings) -> tuple[str, str]:
    """Gives the short name of the letter's topic, and the full name that the topic has today."""
    if not (topic := short_name(settings, letter["topic"])):
        raise RefusedError(f"these settings do not name {letter['topic']}")
    return topic, full_name(settings, topic)
