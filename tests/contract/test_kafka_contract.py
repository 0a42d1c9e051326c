"""The contracts of streams/kafka/interface.py, on the fake and on librdkafka with a real broker.

The fake has no ACLs, batches or open transactions. tests/security/ and tests/faults/ try those on real brokers.
"""

import asyncio
import contextlib
import random

import pytest

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Commit, Outgoing, Record, RefusedError, Run, Sent, TopicSpec
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from feedsieve.streams.timing import now_ms
from tests.fakes.kafka import FakeKafka
from tests.faults.kafka_admin import Operator
from tests.support import eventually, own_topics, settings_with


class Reader:
    """A member of the topic's one group, which notes what it is told."""

    def __init__(self):
        self.assigned, self.revoked, self.has_joined, self.parting_commit = {}, [], False, None

    async def on_assigned(self, commits):
        self.assigned |= commits
        self.has_joined = True

    async def on_revoked(self, partitions):
        if partitions and self.parting_commit:
            await self.subscription.commit(dict.fromkeys(partitions, self.parting_commit))
        self.revoked += partitions

    async def runs_until(self, is_enough):
        runs = []
        async with asyncio.timeout(30):
            while not (runs and is_enough(runs[-1])):
                runs += await self.subscription.fetch()
        return runs

    async def read_to(self, end):
        """The runs of a topic's only partition, as one."""
        runs = await self.runs_until(lambda run: run.end == end)
        assert [run.start for run in runs[1:]] == [run.end for run in runs[:-1]]
        records = [record for run in runs for record in run.records]
        return Run(0, runs[0].start, end, records, sum(run.deleted for run in runs))


class Topic:
    def __init__(self, kafka):
        self.kafka, self.name = kafka, own_topics()["FEEDSIEVE_KAFKA_TOPIC_PREFIX"] + "topic"

    async def create(self, partitions=1, records=0, config=None):
        await self.kafka.create([TopicSpec(self.name, partitions, -1, config or {})])

        async def is_led():
            with contextlib.suppress(UnavailableError):
                return await self.kafka.ends({self.name: range(partitions)})

        await eventually(is_led)
        await asyncio.gather(*(self.send(b"%d" % n, partition=n % partitions) for n in range(records)))

    def send(self, value, key=b"key", headers=(), timestamp_ms=None, partition=None):
        return self.kafka.send(Outgoing(self.name, key, value, list(headers), timestamp_ms, partition), False)

    async def state(self):
        return (await self.kafka.describe([self.name])).get(self.name)

    @contextlib.asynccontextmanager
    async def reader(self):
        reader = Reader()
        async with self.kafka.subscribe(self.name, self.name, reader) as reader.subscription:
            await eventually(lambda: reader.has_joined)
            yield reader


def offsets(run):
    return [record.offset for record in run.records]


@pytest.fixture
def topic(kafka):
    return Topic(kafka)


class Contract:
    async def test_a_topic_is_made_once_with_its_settings_and_asking_makes_none(self, kafka, topic):
        assert await kafka.partitions([topic.name]) == await kafka.rights([topic.name]) == {}
        await topic.create(3, config={"cleanup.policy": "compact"})
        await kafka.create([TopicSpec(topic.name, 5, -1, {})])
        assert await kafka.partitions([topic.name, "absent"]) == {topic.name: [0, 1, 2]}
        config = await kafka.config(topic.name)
        assert (config["cleanup.policy"], config["max.message.bytes"]) == ("compact", "1048588")
        assert (await kafka.rights([topic.name]))[topic.name] >= {"Read", "Write"}

    async def test_more_replicas_than_brokers_are_refused(self, kafka, topic):
        assert (await kafka.broker_count(), (await kafka.broker_defaults())["default.replication.factor"]) == (1, "1")
        with pytest.raises(RefusedError):
            await kafka.create([TopicSpec(topic.name, 1, 2, {})])
        assert await topic.state() is None

    async def test_a_topic_that_is_made_anew_is_empty_and_has_another_id(self, kafka, topic, operator):
        async def is_gone():
            return not await topic.state()

        await topic.create(records=2)
        before = await topic.state()
        operator.delete(topic.name)
        await eventually(is_gone)
        await topic.create()
        after = await topic.state()
        assert (len(after.id), after.partitions, after.replicas) == (16, [0], 1)
        assert after.id != before.id
        assert await kafka.ends({topic.name: [0]}) == {topic.name: {0: 0}}

    async def test_messages_go_by_their_keys_as_javas_would_and_keep_their_order(self, kafka, topic):
        await topic.create(4)
        sent = await asyncio.gather(*(topic.send(b"", key) for key in (b"a", b"b", b"c", b"d", b"a")))
        assert [one[:2] for one in sent] == [(0, 0), (0, 1), (2, 0), (1, 0), (0, 2)]
        assert (await topic.send(b"", b"a", partition=3)).partition == 3
        assert await kafka.ends({topic.name: [0, 3]}) == {topic.name: {0: 3, 3: 1}}

    async def test_a_record_comes_as_it_was_sent(self, topic):
        await topic.create()
        before = now_ms()
        assert await topic.send(b"value", headers=[("name", b"text")], timestamp_ms=before - 5) == Sent(
            0, 0, before - 5
        )
        tombstone = await topic.send(None)
        assert before <= tombstone.timestamp_ms <= now_ms()
        async with topic.reader() as reader:
            assert (await reader.read_to(2)).records == [
                Record(0, before - 5, b"key", b"value", [("name", b"text")]),
                Record(1, tombstone.timestamp_ms, b"key", None),
            ]

    async def test_a_message_over_the_topics_limit_is_refused_until_that_is_raised(self, topic, operator):
        async def is_taken():
            with contextlib.suppress(RefusedError):
                return await topic.send(large)

        large = random.Random(1).randbytes(1000)
        await topic.create(config={"max.message.bytes": "1000"})
        with pytest.raises(RefusedError, match="too large"):
            await topic.send(large)
        assert (await topic.send(large[:900])).offset == 0
        operator.alter(topic.name, max_message_bytes=2000)
        assert (await eventually(is_taken)).offset == 1

    async def test_reading_tells_of_the_end_and_then_waits_for_news(self, topic):
        await topic.create()
        async with topic.reader() as reader:
            assert reader.assigned == {0: None}
            assert await reader.subscription.fetch() == [Run(0, 0, 0, [], 0, True)]
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(reader.subscription.fetch(), 0.2)
            await topic.send(b"news")
            assert offsets(await reader.read_to(1)) == [0]

    async def test_the_next_member_gets_the_last_commit_and_reads_from_it(self, kafka, topic):
        await topic.create(records=5)
        async with topic.reader() as reader:
            assert await kafka.commits(topic.name, topic.name, [0]) == {}
            await reader.read_to(5)
            await asyncio.gather(*(reader.subscription.commit({0: Commit(n, f"note {n}")}) for n in (4, 3, 2)))
        assert await kafka.commits(topic.name, topic.name, [0]) == {0: Commit(2, "note 2")}
        async with topic.reader() as reader:
            run = await reader.read_to(5)
        assert (reader.assigned, run.start, offsets(run)) == ({0: Commit(2, "note 2")}, 2, [2, 3, 4])

    async def test_nothing_from_before_a_seek_comes_after_it(self, topic):
        await topic.create(records=4)
        async with topic.reader() as reader:
            await reader.read_to(4)
            await topic.send(b"read ahead, and not fetched")
            await asyncio.sleep(0.2)
            await reader.subscription.seek(0, 1)
            run = await reader.read_to(5)
        assert (run.start, offsets(run)) == (1, [1, 2, 3, 4])

    async def test_a_place_past_the_end_is_a_log_that_was_cut_back(self, topic):
        await topic.create(records=2)
        async with topic.reader() as reader:
            await reader.read_to(2)
            await reader.subscription.seek(0, 100)
            run = await reader.read_to(2)
        assert (run.start, offsets(run), run.deleted) == (100, [0, 1], 0)

    async def test_records_that_were_deleted_unread_are_counted(self, kafka, topic, operator):
        await topic.create(records=5)
        async with topic.reader() as reader:
            await reader.subscription.commit({0: Commit(1)})
        operator.expire(topic.name, below=3)
        assert await kafka.starts(topic.name, [0]) == {0: 3}
        async with topic.reader() as reader:
            run = await reader.read_to(5)
        assert (run.start, run.deleted, offsets(run)) == (1, 2, [3, 4])

    async def test_a_time_gives_the_first_offset_from_then_on_or_the_end(self, kafka, topic):
        await topic.create()
        start = now_ms() - 1000
        for later_ms in (0, 20, 10):
            await topic.send(b"", timestamp_ms=start + later_ms)
        assert [await kafka.offset_at(topic.name, 0, start + later_ms) for later_ms in (0, 10, 21)] == [0, 1, 3]

    async def test_an_aborted_transaction_takes_offsets_and_gives_no_record(self, kafka, topic, operator):
        await topic.create(records=1)
        operator.abort(topic.name, 2)
        async with topic.reader() as reader:
            run = await reader.read_to(4)
        assert (offsets(run), run.deleted) == ([0], 0)
        assert await kafka.ends({topic.name: [0]}) == {topic.name: {0: 4}}

    async def test_a_newcomer_takes_a_share_with_its_last_commit_and_gives_it_back(self, topic):
        await topic.create(2, records=2)
        async with topic.reader() as first:
            first.parting_commit = Commit(1, "handed over")
            async with topic.reader() as second:
                (moved,) = await eventually(lambda: second.assigned)
                assert (first.revoked, second.assigned) == ([moved], {moved: first.parting_commit})
                for partition in (moved, 1 - moved):
                    await topic.send(b"later", partition=partition)
                assert {run.partition for run in await first.runs_until(lambda run: run.end == 2)} == {1 - moved}
                assert (await second.runs_until(lambda run: run.end == 2))[0].start == 1
                with pytest.raises(UnavailableError):
                    await first.subscription.commit({moved: Commit(0)})
                first.assigned = {}
            assert await eventually(lambda: first.assigned) == {moved: first.parting_commit}
            assert (first.revoked, second.revoked) == ([moved], [])


class TestFake(Contract):
    @pytest.fixture
    def kafka(self, clock):
        return FakeKafka()

    @pytest.fixture
    def operator(self, kafka):
        return kafka


class TestLibrdkafka(Contract):
    @pytest.fixture
    async def kafka(self, feedsieve_services):
        async with open_cluster(settings_with(kafka={"bootstrap_servers": feedsieve_services.kafka_address})) as kafka:
            yield kafka

    @pytest.fixture
    def operator(self, feedsieve_services):
        return Operator(feedsieve_services.variables() | {"FEEDSIEVE_KAFKA_TOPIC_PREFIX": ""})
