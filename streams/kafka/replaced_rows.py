"""Finds the dead letters whose row has been written or deleted since, so that a replay would undo that."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from feedsieve.config import Settings
from feedsieve.schemas import Id
from feedsieve.schemas.model.records import DeadLetter
from feedsieve.streams.kafka.reader import open_reader
from feedsieve.streams.kafka.session import KafkaSession
from feedsieve.streams.kafka.topics import full_name, short_name
from feedsieve.streams.tables.common.keys import id_of_key
from feedsieve.streams.timing import CLOCK_SKEW_MS, now_ms

# On these topics a key's last record wins, whatever its time. Each has the field that its keys name.
ID_FIELDS = {"viewers": "user_id", "posts": "tweet_id"}


def replaces_a_row(letter: DeadLetter, settings: Settings) -> bool:
    return short_name(settings, letter["topic"]) in ID_FIELDS


async def with_later_records(session: KafkaSession, letters: Mapping[str, DeadLetter]) -> set[str]:
    """Gives the ids of those letters whose row has a later record on its topic."""
    settings, found = session.settings, set[str]()
    for topic, field in ID_FIELDS.items():
        name, of_row = full_name(settings, topic), defaultdict[Id, list[str]](list)
        for letter_id, letter in letters.items():
            if short_name(settings, letter["topic"]) == topic and (row := id_of_key(letter["key"], field)) is not None:
                of_row[row].append(letter_id)
        if not of_row or not (partitions := (await session.kafka.partitions([name])).get(name)):
            continue
        # The whole topic may take minutes, so what came meanwhile is read too.
        for since_ms in (0, now_ms() - CLOCK_SKEW_MS):
            async with open_reader(settings, {topic: partitions}, since_ms) as reader:
                async for records in reader.to_the_end():
                    for record in records:
                        if (row := id_of_key(record.key, field)) is not None:
                            found.update(one for one in of_row.get(row, ()) if _is_later(record, letters[one]))
    return found


def _is_later(record: Any, letter: DeadLetter) -> bool:
    is_in_its_log = (record.topic, record.partition) == (letter["topic"], letter["partition"])
    return bool(record.timestamp > letter["timestamp_ms"] or (is_in_its_log and record.offset > letter["offset"]))
