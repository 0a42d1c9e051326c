"""A replay must not undo what was written to a post or a viewer after its letter."""

import contextlib
from collections import Counter
from functools import partial
from types import SimpleNamespace

import pytest

from feedsieve.cli.commands import dead_letters
from feedsieve.filters.engine.failures import Failure
from feedsieve.streams.agents.consumer import incoming
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.kafka import replaced_rows
from feedsieve.streams.kafka.replay import Selection
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.tables.declared import TABLE_TOPICS
from feedsieve.streams.timing import now_ms
from tests.support import settings_with

SETTINGS = settings_with(kafka={"partitions": 2}, posts={"enabled": True}, viewers={"enabled": True})


class Table:
    """Its topic starts with one refused record, of the row 7."""

    def __init__(self, session, topic):
        self.session, self.topic, self.sent_at = session, topic, now_ms()
        self.logs = session.kafka.topics[full_name(SETTINGS, topic)].logs
        self.during_the_reading = None

    async def refuse(self):
        self.partition = (await self.session.publisher.send(self.topic, b"7", b"refused", None, self.sent_at)).partition
        message = incoming(full_name(SETTINGS, self.topic), self.partition, self.logs[self.partition].records[-1])
        letters = DeadLetterWriter(self.session, Metrics(SETTINGS, [], Counter()))
        await letters.write(self.topic, message, Failure("bad_input", "unknown schema id"))

    async def write(self, key, value, later_ms, is_elsewhere=False):
        partition = self.partition ^ is_elsewhere
        await self.session.publisher.send(self.topic, key, value, None, self.sent_at + later_ms, partition)

    async def is_replayed(self):
        await dead_letters._replay(SETTINGS, Selection(), False, {"include_degraded": False, "include_old": False})
        return [one.value for log in self.logs for one in log.records].count(b"refused") == 2

    @contextlib.asynccontextmanager
    async def open_reader(self, settings, partitions, since_ms):
        ((topic, numbers),) = partitions.items()
        logs = self.session.kafka.topics[name := full_name(settings, topic)].logs
        records = [
            SimpleNamespace(**one._asdict(), topic=name, partition=number, timestamp=one.timestamp_ms)
            for number in numbers
            for one in logs[number].records
            if one.timestamp_ms >= since_ms
        ]

        async def to_the_end():
            yield records
            if topic == self.topic and self.during_the_reading:
                await self.during_the_reading()

        yield SimpleNamespace(to_the_end=to_the_end)


@pytest.fixture(params=[name for name, topic in TABLE_TOPICS.items() if topic.key_of_id])
async def table(request, kafka, monkeypatch):
    async with open_session(SETTINGS, kafka=kafka) as session:
        table = Table(session, request.param)
        monkeypatch.setattr(dead_letters, "open_session", partial(open_session, kafka=kafka))
        monkeypatch.setattr("feedsieve.streams.kafka.session.open_reader", table.open_reader)
        monkeypatch.setattr(replaced_rows, "open_reader", table.open_reader)
        await table.refuse()
        yield table


@pytest.mark.parametrize(
    ("record", "is_replayed"),
    [
        pytest.param((b"7", None, 5), False, id="a deletion"),
        pytest.param((b"7", b"{}", -5), False, id="an edit by a slow clock"),
        pytest.param((b'"7"', None, 5, True), False, id="a deletion by another converter and partitioner"),
        pytest.param((b"7", b"{}", -5, True), True, id="an earlier record in another partition"),
        pytest.param((b"8", None, 5), True, id="another row"),
        pytest.param((b"\xff", None, 5), True, id="a key that names nothing"),
    ],
)
async def test_a_letter_is_replayed_only_if_it_is_the_last_word_on_its_row(table, capsys, record, is_replayed):
    await table.write(*record)
    assert await table.is_replayed() == is_replayed
    assert ("its row has been written or deleted since" in capsys.readouterr().out) != is_replayed


async def test_a_deletion_that_comes_while_the_topic_is_read_counts(table):
    table.during_the_reading = partial(table.write, b"7", None, 5)
    assert not await table.is_replayed()
