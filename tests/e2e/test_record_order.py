"""A table holds what its producers' records say, however its stage lags and whatever compaction has left.

Redis is real. Kafka is the fake, and the test takes each step of the tables' stages itself.
"""

import json
import random
from collections import Counter, defaultdict
from time import monotonic
from types import SimpleNamespace

import pytest
from aiokafka.partitioner import murmur2

from feedsieve.streams import timing
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.agents.mirrors.records import MirrorBatch
from feedsieve.streams.agents.mirrors.writers import MirrorWriters
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Record
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.tables.common.freshness import Freshness, Sighting
from feedsieve.streams.tables.common.offsets import Place, offsets_key, pack_places, write_with_offsets
from feedsieve.streams.tables.labels.store import live_labels
from feedsieve.streams.tables.relations.related import Related
from tests.fakes.kafka import FakeKafka
from tests.support import HOUR, NOW

both_tables = pytest.mark.parametrize("topic", ["labels", "relations"])
EVENTS = {
    "labels": (b"post:1:spam", {"target": "post", "target_id": 1, "label": "spam"}),
    "relations": (b"1:blocks:7", {"user_id": 1, "kind": "blocks", "target": 7}),
    "viewers": (b"1", {"muted_user_ids": [7]}),
}
# Each gives a record's time from the clock's.
ODD_TIMES = {
    "absent": lambda _: -1,
    "in seconds": lambda now: now // 1000,
    "ahead": lambda now: now + HOUR,
    "a little ahead": lambda now: now + 50_000,
}


@pytest.fixture(scope="module")
def worker_variables():
    return {"FEEDSIEVE_RELATIONS_ENABLED": "true", "FEEDSIEVE_VIEWERS_ENABLED": "true"}


class Mirrors:
    """Every record is about one label, one block or one viewer."""

    def __init__(self, session, tables):
        self.session, self.tables, self.now = session, tables, NOW
        letters = DeadLetterWriter(session, Metrics(session.settings, [], Counter()))
        self.writers = MirrorWriters(session, tables, letters)
        self.read_to, self.handled_to = Counter(), Counter()
        self.on_their_way, self.first_read = [], defaultdict(dict)

    def log(self, topic, partition=0):
        return self.session.kafka.topics[full_name(self.session.settings, topic)].logs[partition]

    def home(self, topic):
        """The partition that our own partitioner chooses."""
        return murmur2(EVENTS[topic][0]) % 2

    def send(self, topic, fields, key=None, time_ms=None, partition=0):
        """A tombstone if `fields` is None."""
        self.now += 10
        log, (usual_key, event) = self.log(topic, partition), EVENTS[topic]
        value = None if fields is None else json.dumps(event | fields).encode()
        log.records.append(Record(log.end, time_ms or self.now, key or usual_key, value))
        log.end += 1
        return partition, log.records[-1]

    async def post(self, topic, fields):
        await self.writers.apply_ahead(topic, [self.send(topic, fields)])

    async def step(self, topic, count, partition=0):
        place = topic, partition
        records = [one for one in self.log(*place).records if one.offset >= self.read_to[place]][:count]
        if records:
            changes = await self.writers.prepare(
                topic, [MirrorBatch(partition, records, self.handled_to[place], 0, set(), self.first_read[place])]
            )
            assert await write_with_offsets(self.tables.redis, topic, {}, changes)
            self.read_to[place] = records[-1].offset + 1
            self.handled_to[place] = max(self.handled_to[place], self.read_to[place])
        return bool(records)

    async def slow_step(self, topic, count, partition=0):
        """What the stage writes reaches the log only with `arrive`."""
        logs = [(log, len(log.records), log.end) for log in (self.log(topic, 0), self.log(topic, 1))]
        await self.step(topic, count, partition)
        for log, length, end in logs:
            self.on_their_way += [(log, one) for one in log.records[length:]]
            log.records, log.end = log.records[:length], end

    def arrive(self):
        for log, record in self.on_their_way:
            log.records.append(record._replace(offset=log.end))
            log.end += 1
        self.on_their_way.clear()

    async def catch_up(self, count=100):
        for _ in range(60):
            await self.writers.until_erased(1)
            if not any([await self.step(topic, count, n) for topic in EVENTS for n in (0, 1)]):
                return
        pytest.fail("the stages keep writing to their own topics")

    async def read_again(self, is_emptied=True, count=100):
        if is_emptied:
            await self.empty_redis()
        self.read_to.clear()
        await self.catch_up(count)

    async def empty_redis(self):
        if keys := await self.tables.redis.one("KEYS", f"{self.tables.redis.prefix}*"):
            await self.tables.redis.one("DEL", *keys)

    def compact(self, topic, below):
        for log in (self.log(topic, 0), self.log(topic, 1)):
            last = {one.key: one.offset for one in log.records if one.offset < below}
            log.records = [one for one in log.records if one.offset >= below or last[one.key] == one.offset]

    async def stands(self, topic):
        redis = self.tables.redis
        if topic == "viewers":
            return bool(await redis.one("GET", self.tables.viewers.key(1)))
        if topic == "labels":
            return bool(live_labels(json.loads(await redis.one("GET", f"{redis.prefix}labels:post:1") or "{}"), NOW))
        rows = await redis.one("MGET", f"{redis.prefix}related:{{1}}", f"{redis.prefix}related:{{7}}")
        blocks, is_blocked = (bool(row) and any(map(len, Related.unpack(row).at(NOW).ids.values())) for row in rows)
        assert blocks == is_blocked
        return blocks

    async def check(self, topic, expected, count=100):
        """Live, read again over its rows, and rebuilt later from each stage of compaction."""
        await self.catch_up(count)
        assert await self.stands(topic) == expected, "live"
        self.now += 2 * HOUR
        await self.read_again(is_emptied=False, count=count)
        assert await self.stands(topic) == expected, "read again"
        for below in range(1, max(self.log(topic, n).end for n in (0, 1)) + 1):
            self.compact(topic, below)
            await self.read_again(count=count)
            assert await self.stands(topic) == expected, f"rebuilt, and compacted below {below}"


@pytest.fixture
async def mirrors(feedsieve_settings, tables, monkeypatch):
    async with open_session(feedsieve_settings, kafka=FakeKafka()) as session:
        mirrors = Mirrors(session, tables)
        monkeypatch.setattr(timing, "time", SimpleNamespace(time_ns=lambda: mirrors.now * 10**6))
        await mirrors.empty_redis()
        yield mirrors


def at(time, active=True):
    return {"event_time_ms": NOW - HOUR + time, "active": active}


@both_tables
async def test_an_older_event_that_is_posted_behind_an_unread_tombstone_counts(mirrors, topic):
    mirrors.send(topic, at(10, False))
    await mirrors.catch_up()
    mirrors.send(topic, None)
    await mirrors.post(topic, at(0))
    await mirrors.check(topic, True)


@both_tables
@pytest.mark.parametrize(
    ("fields", "key", "is_elsewhere"),
    [(at(0), None, 0), ({"active": "no"}, None, 0), (at(20), b"row 1", 0), (at(20), b"row 1", 1)],
    ids=["late", "bad", "wrong key", "wrong key and partition"],
)
async def test_a_repair_does_not_undo_the_tombstone_that_overtook_it(mirrors, topic, fields, key, is_elsewhere):
    mirrors.send(topic, at(10), partition=mirrors.home(topic))
    mirrors.send(topic, fields, key, partition=(cause := mirrors.home(topic) ^ is_elsewhere))
    await mirrors.slow_step(topic, 9, cause)
    assert len(mirrors.on_their_way) == 1
    mirrors.send(topic, None, partition=mirrors.home(topic))
    mirrors.arrive()
    await mirrors.check(topic, False)


@pytest.mark.parametrize("is_erasure_read_first", [True, False])
async def test_a_late_undo_does_not_bring_an_erased_block_back(mirrors, is_erasure_read_first):
    mirrors.send("relations", at(10))
    await mirrors.catch_up()
    mirrors.send("viewers", None)
    if is_erasure_read_first:
        await mirrors.step("viewers", 1)
    await mirrors.post("relations", at(0, False))
    await mirrors.step("relations", 9)
    await mirrors.check("relations", False)


async def test_a_block_that_is_sent_again_after_an_erasure_stays(mirrors):
    mirrors.send("relations", at(10))
    mirrors.send("viewers", None)
    mirrors.send("relations", at(0))
    await mirrors.step("relations", 9)
    await mirrors.check("relations", True)


@both_tables
@pytest.mark.parametrize("count", [1, 100])
@pytest.mark.parametrize("odd", ["absent", "in seconds", "ahead", "both ahead"])
async def test_an_undo_with_an_odd_time_never_beats_a_later_event(mirrors, topic, odd, count):
    undo = {"active": False, "event_time_ms": NOW + HOUR if odd == "both ahead" else None}
    mirrors.send(topic, undo, time_ms=ODD_TIMES[odd.removeprefix("both ")](NOW))
    await mirrors.post(topic, {})
    await mirrors.check(topic, True, count)


@pytest.mark.parametrize("topic", ["relations", "viewers"])
@pytest.mark.parametrize("partition", [0, 1])
@pytest.mark.parametrize(
    ("odd", "is_commit_kept"), [*((odd, True) for odd in ODD_TIMES), ("absent", False), ("in seconds", False)]
)
async def test_an_erasure_with_an_odd_time_never_covers_a_later_write(mirrors, topic, partition, odd, is_commit_kept):
    mirrors.send("viewers", None, time_ms=ODD_TIMES[odd](NOW), partition=partition)
    await mirrors.catch_up()
    if not is_commit_kept:
        mirrors.first_read.clear()
    await mirrors.post(topic, {})
    await mirrors.check(topic, True)


@pytest.mark.parametrize("odd", ODD_TIMES)
async def test_an_erasure_with_an_odd_time_is_carried_out_once_and_outlasts_redis(mirrors, odd):
    redis, seen = mirrors.tables.redis, mirrors.tables.seen.key(1)
    mirrors.send("relations", at(0))
    mirrors.send("viewers", None, time_ms=ODD_TIMES[odd](NOW))
    await mirrors.step("viewers", 1)
    mirrors.first_read["viewers", 0][0] -= 1  # the clock moves on before Redis notes it
    await redis.one("SET", seen, "since then")
    mirrors.read_to.clear()
    await mirrors.step("viewers", 1)
    assert await redis.one("EXISTS", seen)
    await mirrors.empty_redis()
    mirrors.read_to.clear()
    await mirrors.check("relations", False)


async def test_the_first_of_two_erasures_is_not_carried_out_again(mirrors):
    for _ in range(2):
        mirrors.send("viewers", None)
        await mirrors.catch_up()
    await mirrors.tables.redis.one("SET", seen := mirrors.tables.seen.key(1), "since then")
    await mirrors.read_again(is_emptied=False)
    assert await mirrors.tables.redis.one("EXISTS", seen)


@both_tables
@pytest.mark.parametrize("seed", range(40))
async def test_any_records_of_one_partition_give_what_they_say_in_their_order(mirrors, topic, seed):
    chance, standing = random.Random(seed), None
    for _ in range(9):
        kind = chance.choice(["event", "post", "post", "bad", "tombstone"])
        event = chance.randrange(6), chance.random() < 0.5
        if kind == "post":
            await mirrors.post(topic, at(*event))
        else:
            mirrors.send(topic, {"event": at(*event), "bad": {"active": "no"}, "tombstone": None}[kind])
        if kind != "bad":
            standing = None if kind == "tombstone" else max(standing or event, event)
        mirrors.arrive()
        await mirrors.slow_step(topic, chance.randrange(4))
    mirrors.arrive()
    await mirrors.check(topic, bool(standing and standing[1]), chance.choice([1, 2, 100]))


@pytest.mark.parametrize("topic", ["viewers", "relations"])
async def test_a_table_that_lacks_rows_neither_reads_a_viewer_nor_calls_one_erased(mirrors, topic):
    store = mirrors.tables.written_from(topic)
    store.freshness = Freshness(topic, 60)
    store.freshness.note(Sighting(monotonic(), topic_id := b"t" * 16, {0: 5}))
    call = store.document if topic == "viewers" else mirrors.writers.until_erased
    with pytest.raises(UnavailableError, match=f"the {topic} table lacks rows"):
        await call(1)
    only_behind = pack_places({0: Place(topic_id, 4, True)})
    await store.redis.one("SET", offsets_key(store.redis.prefix, topic), only_behind)
    assert await call(1) is None
