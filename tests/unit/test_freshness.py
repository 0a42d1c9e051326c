"""When a mirrored table counts as fresh, and how its stage catches up. On the fake Kafka and clock.

Redis is a stand-in that holds only offsets and rows. tests/faults/test_freshness.py has the real one.
"""

import asyncio
from asyncio import sleep
from collections import Counter

import pytest

from feedsieve.streams.agents.mirrors import consumer
from feedsieve.streams.agents.mirrors.watch import TableWatch
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topics import create_missing_topics, full_name
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.trouble import Trouble
from feedsieve.streams.tables.common.freshness import Freshness, Sighting
from feedsieve.streams.tables.common.offsets import Changes, Place, pack_places
from tests.support import NOW, eventually, settings_with

MAX_LAG = 5


class RedisStandIn:
    prefix, is_cluster = "", False

    def __init__(self):
        self.places, self.rows, self.refuses_writes, self.reconnects = {}, [], False, 0

    def buckets(self, family):
        return [self.prefix]

    def reconnect(self):
        self.reconnects += 1

    async def attempt(self, commands):
        return [pack_places(self.places)]

    async def write_buckets(self, table, writes):
        moves, changes = writes[self.prefix]
        if self.refuses_writes:
            return {self.prefix: UnavailableError("Redis is full")}
        if any(self.places.get(partition, Place()) != old for partition, (old, _) in moves.items()):
            return {self.prefix: 0}
        self.places |= {partition: new for partition, (_, new) in moves.items()}
        self.rows += [key for _, key in changes.writes]
        return {self.prefix: 1}


class Labels:
    """The table, its watch, and its stage."""

    def __init__(self, session, redis=None):
        self.session, self.redis, self.waiting = session, redis or RedisStandIn(), Trouble()
        self.topic = full_name(session.settings, "labels")
        self._metrics = Metrics(session.settings, [], Counter())
        self._freshness = Freshness("labels", MAX_LAG)
        self.watch = TableWatch(self._freshness, session.kafka, self.redis, session.settings, self._metrics)
        self.watching = asyncio.create_task(self.watch.run())

    @property
    def state(self):
        staleness = self.watch.staleness
        return "fresh" if not staleness else "lacks rows" if staleness.has_lost_rows else "behind"

    async def send(self, *numbers):
        for number in numbers:
            await self.session.publisher.send("labels", b"%d" % number, b"label", partition=0)

    def start_stage(self):
        async def prepare(batches):
            for batch in batches:
                batch.first_read.update({one.offset: NOW for one in batch.records if one.offset >= batch.new_from})
                self.first_read = dict(batch.first_read)
            return Changes(writes=[("SET", int(one.key)) for batch in batches for one in batch.records])

        parts = self.session.settings, self._freshness, prepare, self._metrics, self.waiting
        self._stopping, member = asyncio.Event(), consumer.MirrorConsumer(self.session.kafka, self.redis, *parts)
        self._stage = asyncio.create_task(member.run(self._stopping))

    async def stop_stage(self):
        self._stopping.set()
        await self._stage


@pytest.fixture
async def labels(session, monkeypatch):
    """With the rows 1 and 2, fresh, and its stage stopped."""
    monkeypatch.setattr(consumer, "write_buckets", RedisStandIn.write_buckets)
    labels = Labels(session)
    await labels.send(1, 2)
    await sleep(MAX_LAG + 1)
    assert labels.state == "lacks rows"
    labels.start_stage()
    await sleep(1)
    await labels.stop_stage()
    assert (labels.state, labels.redis.rows) == ("fresh", [1, 2])
    yield labels
    await labels.stop_stage()
    assert labels.watching.cancel()


async def test_a_table_with_no_stage_is_fresh_until_an_event_has_waited_too_long(labels, clock, caplog):
    await sleep(60)
    assert labels.state == "fresh"
    await labels.send(3)
    sent_at = clock()
    await eventually(lambda: labels.state == "behind")
    assert clock() - sent_at == pytest.approx(MAX_LAG, abs=0.6)
    caplog.clear()
    await sleep(60)
    assert (labels.watch.problem, caplog.text.count("over 5 s behind its topic")) == (None, 1)
    labels.start_stage()
    await sleep(1)
    assert (labels.state, labels.redis.rows) == ("fresh", [1, 2, 3])


@pytest.mark.parametrize("has_topic_ids", [True, False])
async def test_the_offsets_of_the_earlier_topic_do_not_count_in_a_renamed_one(labels, kafka, has_topic_ids, caplog):
    settings = settings_with(kafka={"partitions": 2, "topics": {"labels": "safety"}})
    async with open_session(settings, kafka=kafka) as session:
        if not has_topic_ids:
            kafka.topics["safety"].id = bytes(16)
            labels.redis.places = {n: one._replace(topic_id=bytes(16)) for n, one in labels.redis.places.items()}
        renamed = Labels(session, labels.redis)
        await renamed.send(3, 4)  # as many as the table has applied of the earlier topic
        await sleep(MAX_LAG + 1)
        assert renamed.state == "lacks rows"
        renamed.start_stage()
        await sleep(1)
        await renamed.stop_stage()
        assert (renamed.state, renamed.redis.rows) == ("fresh", [1, 2, 3, 4])
        assert "the labels table was built from another topic" in caplog.text
        assert labels.state == "lacks rows"  # for a worker that still has the earlier name
        renamed.watching.cancel()


async def test_a_steady_stream_never_makes_it_stale(labels):
    labels.start_stage()
    for number in range(3, 100):
        await labels.send(number)
        await sleep(0.1)
        assert labels.state == "fresh"
    assert labels.redis.rows == list(range(1, 100))


async def test_it_is_not_called_fresh_for_long_while_kafka_says_nothing(labels, kafka):
    kafka.is_away = True
    await sleep(MAX_LAG - 1)
    assert labels.state == "fresh"
    await sleep(2)
    assert (labels.state, labels.watch.staleness.reason[:18]) == ("behind", "Kafka does not say")
    kafka.is_away = False
    await sleep(1)
    assert labels.state == "fresh"


@pytest.mark.parametrize("is_emptied", [True, False], ids=["emptied", "back from a snapshot"])
async def test_lost_rows_are_told_at_once_and_read_again_from_where_redis_stands(labels, is_emptied):
    redis = labels.redis
    snapshot = ({}, []) if is_emptied else (dict(redis.places), list(redis.rows))
    labels.start_stage()
    await labels.send(3, 4)
    await sleep(1)
    (redis.places, redis.rows), redis.refuses_writes = snapshot, True
    await sleep(0.6)
    assert "lacks rows" in labels.watch.problem
    redis.refuses_writes = False
    await sleep(2)
    assert (labels.state, redis.rows) == ("fresh", [1, 2, 3, 4])


async def test_rows_wait_while_redis_refuses_them_and_are_then_written_once(labels):
    labels.start_stage()
    labels.redis.refuses_writes, labels.redis.reconnects = True, 0
    await labels.send(3)
    await sleep(20)
    assert (labels.state, labels.waiting.problem) == ("behind", "labels waits: Redis is full")
    assert labels.redis.reconnects == 3  # it may be a primary that a failover has left behind
    labels.redis.refuses_writes = False
    await sleep(1)
    assert (labels.state, labels.waiting.problem, labels.redis.rows) == ("fresh", None, [1, 2, 3])


async def test_offsets_of_a_topic_that_was_made_anew_count_for_nothing(labels, kafka, session):
    kafka.delete(labels.topic)
    await create_missing_topics(kafka, session.settings)
    await labels.send(7, 8)
    await sleep(MAX_LAG + 1)
    assert labels.state == "lacks rows"
    labels.start_stage()
    await sleep(1)
    assert (labels.state, labels.redis.rows) == ("fresh", [1, 2, 7, 8])


async def test_the_latest_first_readings_reach_the_next_owner_and_go_with_their_topic(labels, kafka, session):
    async def after_handling(*numbers):
        await labels.send(*numbers)
        labels.start_stage()
        await sleep(MAX_LAG + 1)
        await labels.stop_stage()
        return list(labels.first_read)

    assert await after_handling(*range(150)) == list(range(152))
    assert await after_handling(1) == list(range(52, 153))
    kafka.delete(labels.topic)
    await create_missing_topics(kafka, session.settings)
    await sleep(1)
    assert await after_handling(1) == [0]


async def test_offsets_with_no_event_do_not_leave_it_behind(labels, kafka):
    labels.start_stage()
    kafka.abort(labels.topic, 3)
    await sleep(MAX_LAG + 1)
    assert (labels.state, labels.redis.places[0].offset, labels.redis.rows) == ("fresh", 6, [1, 2])


async def test_a_reply_that_a_later_one_has_passed_is_no_loss_of_rows(clock):
    """On a cluster a lookup waits for its slowest shard."""
    freshness, now = Freshness("labels", MAX_LAG), asyncio.get_running_loop().time
    freshness.note(Sighting(now(), b"t" * 16, {0: 5}))
    earlier, later = ({"": pack_places({0: Place(b"t" * 16, offset, True)})} for offset in (5, 6))
    asked_at = now()
    await sleep(0.1)
    assert freshness.stale_buckets(later, now()) == freshness.stale_buckets(earlier, asked_at) == {}
    await sleep(0.1)
    assert freshness.stale_buckets(earlier, now())[""].has_lost_rows
