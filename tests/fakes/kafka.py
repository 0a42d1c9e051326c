"""A Kafka of one broker, in memory, behind streams/kafka/interface.py. tests/contract/ holds it to a real one."""

import asyncio
import contextlib
import secrets
from collections import defaultdict, deque
from dataclasses import dataclass, field

from aiokafka.partitioner import murmur2

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import Record, RefusedError, Run, Sent, TopicState
from feedsieve.streams.timing import now_ms

ROUND_TRIP_SECONDS = 0.001
_DEFAULTS = {"cleanup.policy": "delete", "retention.ms": "604800000", "max.message.bytes": "1048588"}
_BATCH_OVERHEAD_BYTES = 70


@dataclass
class Log:
    """One partition. An offset with no record is that of a transaction's marker, or of a record that was aborted."""

    start: int = 0
    end: int = 0
    records: list[Record] = field(default_factory=list)

    def read_from(self, partition, place):
        records = [one for one in self.records if place is None or place > self.end or one.offset >= place]
        if place is None:
            return Run(partition, records[0].offset if records else self.end, self.end, records, 0, True)
        return Run(partition, place, self.end, records, max(self.start - place, 0), True)


@dataclass
class Topic:
    logs: list[Log]
    config: dict[str, str]
    id: bytes = field(default_factory=lambda: secrets.token_bytes(16))


class FakeKafka:
    def __init__(self):
        self.topics = {}
        self.groups = defaultdict(Group)
        # The faults that a test may cause. Reading waits and every call fails while Kafka is away.
        self.is_away = self.refuses_commits = self.holds_commits = False
        self._calls = deque()

    async def round_trip(self):
        """Calls are answered in their order, which asyncio's timers for one moment do not keep."""
        self._calls.append(answered := asyncio.Event())
        asyncio.get_running_loop().call_later(ROUND_TRIP_SECONDS, lambda: self._calls.popleft().set())
        await answered.wait()
        if self.is_away:
            raise UnavailableError("Kafka is away")

    def send(self, message, alone):
        return asyncio.ensure_future(self._append(message))

    async def _append(self, message):
        await self.round_trip()
        logs = self._topic(message.topic).logs
        size = len(message.key or b"") + len(message.value or b"") + _BATCH_OVERHEAD_BYTES
        if size > int(self.topics[message.topic].config["max.message.bytes"]):
            raise RefusedError("Message size too large")
        number = (murmur2(message.key) & 0x7FFFFFFF) % len(logs) if message.partition is None else message.partition
        log = logs[number]
        record = Record(log.end, message.timestamp_ms or now_ms(), message.key, message.value, message.headers or ())
        log.records.append(record)
        log.end += 1
        self._wake_readers()
        return Sent(number, record.offset, record.timestamp_ms)

    async def partitions(self, topics):
        return {name: state.partitions for name, state in (await self.describe(topics)).items()}

    async def describe(self, topics):
        await self.round_trip()
        found = {name: self.topics[name] for name in topics if name in self.topics}
        return {name: TopicState(one.id, list(range(len(one.logs))), 1) for name, one in found.items()}

    async def create(self, topics):
        await self.round_trip()
        new = [one for one in topics if one.name not in self.topics]
        for one in new:
            if one.replicas <= 1:
                self.topics[one.name] = Topic([Log() for _ in range(one.partitions)], _DEFAULTS | one.config)
        if any(one.replicas > 1 for one in new):
            raise RefusedError("there is only one broker")

    async def broker_defaults(self):
        return {} if self.is_away else {"default.replication.factor": "1", "min.insync.replicas": "1"}

    async def broker_count(self):
        await self.round_trip()
        return 1

    async def rights(self, topics):
        return {name: {"Read", "Write"} for name in await self.describe(topics)}

    async def config(self, topic):
        await self.round_trip()
        return dict(self._topic(topic).config)

    async def ends(self, partitions):
        await self.round_trip()
        return {topic: {n: self._topic(topic).logs[n].end for n in numbers} for topic, numbers in partitions.items()}

    async def starts(self, topic, partitions):
        await self.round_trip()
        return {n: self._topic(topic).logs[n].start for n in partitions}

    async def offset_at(self, topic, partition, time_ms):
        await self.round_trip()
        log = self._topic(topic).logs[partition]
        return next((one.offset for one in log.records if one.timestamp_ms >= time_ms), log.end)

    async def commits(self, group, topic, partitions):
        await self.round_trip()
        stored = self.groups[group, topic].commits
        return {n: stored[n] for n in partitions if n in stored}

    @contextlib.asynccontextmanager
    async def subscribe(self, group, topic, member):
        subscription = Subscription(self, self.groups[group, topic], self._topic(topic).logs, member)
        subscription.group.join(subscription)
        try:
            yield subscription
        finally:
            subscription.group.leave(subscription)

    def _topic(self, name):
        if name not in self.topics:
            raise UnavailableError(f"there is no topic {name}")
        return self.topics[name]

    def _wake_readers(self):
        for group in self.groups.values():
            for subscription in group.members:
                subscription.news.set()

    # What an operator, or someone else's producer, does.

    def alter(self, topic, **config):
        self.topics[topic].config |= {name.replace("_", "."): str(value) for name, value in config.items()}

    def delete(self, topic):
        del self.topics[topic]
        for (_, read), group in self.groups.items():
            if read == topic:
                group.commits.clear()

    def expire(self, topic, below):
        """As retention would, on the first partition."""
        log = self.topics[topic].logs[0]
        log.start, log.records = below, [one for one in log.records if one.offset >= below]

    def abort(self, topic, count):
        """Writes so many records to the first partition in a transaction, and aborts it."""
        self.topics[topic].logs[0].end += count + 1
        self._wake_readers()


class Group:
    """Shares out the partitions evenly, and moves as few as it can."""

    def __init__(self):
        self.commits, self.members = {}, []
        self._rebalance = None

    def join(self, subscription):
        self.members.append(subscription)
        self._rebalance = asyncio.create_task(self._share_out(self._rebalance))

    def leave(self, subscription):
        self.members.remove(subscription)
        subscription.places.clear()
        if self.members:
            self._rebalance = asyncio.create_task(self._share_out(self._rebalance))

    async def _share_out(self, earlier):
        await (earlier or asyncio.sleep(0))
        await asyncio.sleep(ROUND_TRIP_SECONDS)
        if not (members := sorted(self.members, key=lambda one: -len(one.places))):
            return
        numbers = range(len(members[0].logs))
        shares = {one: len(numbers[at :: len(members)]) for at, one in enumerate(members)}
        await asyncio.gather(*(one.revoke(sorted(one.places)[share:]) for one, share in shares.items()))
        free = [n for n in numbers if not any(n in one.places for one in members)]
        for one, share in shares.items():
            if one in self.members:
                await one.assign([free.pop(0) for _ in range(share - len(one.places))])


class Subscription:
    is_group_forbidden = False

    def __init__(self, kafka, group, logs, member):
        self.group, self.logs = group, logs
        self.places = {}  # of its partitions; None stands for the beginning
        self.news = asyncio.Event()
        self._kafka, self._member = kafka, member
        self._in_handover, self._has_reached_end = set(), set()

    async def assign(self, partitions):
        commits = {n: self.group.commits.get(n) for n in partitions}
        self.places |= {n: commit and commit.offset for n, commit in commits.items()}
        self._in_handover = set(partitions)
        await self._member.on_assigned(commits)
        self._in_handover = set()
        self.news.set()

    async def revoke(self, partitions):
        if partitions:
            self._in_handover = set(partitions)
            await self._member.on_revoked(partitions)
            self.places = {n: place for n, place in self.places.items() if n not in partitions}
            self._has_reached_end -= self._in_handover

    async def fetch(self):
        while True:
            await asyncio.sleep(ROUND_TRIP_SECONDS)
            self.news.clear()
            if self._kafka.is_away:
                await asyncio.sleep(0.1)
            elif runs := self._read():
                return runs
            else:
                await self.news.wait()

    def _read(self):
        runs = [
            self.logs[n].read_from(n, place)
            for n, place in self.places.items()
            if n not in self._in_handover and (place != self.logs[n].end or n not in self._has_reached_end)
        ]
        self.places |= {run.partition: run.end for run in runs}
        self._has_reached_end.update(run.partition for run in runs)
        return runs

    async def commit(self, commits):
        while self._kafka.holds_commits:
            await asyncio.sleep(0.1)
        await self._kafka.round_trip()
        if self._kafka.refuses_commits:
            raise UnavailableError("the group is rebalancing")
        if not (ours := {n: commit for n, commit in commits.items() if n in self.places}):
            raise UnavailableError("its partitions have moved")
        self.group.commits |= ours

    async def seek(self, partition, offset):
        if partition in self.places:
            self.places[partition] = offset
            self.news.set()
