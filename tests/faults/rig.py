"""Real services, workers and steady traffic, with every ending handed to the checker."""

import asyncio
import bisect
import contextlib
import itertools
import json
import random
import signal
from time import monotonic

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.schemas.wire.json_records import record_from_json
from feedsieve.streams.client import Client, UnavailableError
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.labels.key import label_key
from feedsieve.streams.tables.redis_tables import RedisTables
from tests.faults import world
from tests.faults.checker import Checker
from tests.faults.kafka_admin import Operator
from tests.faults.outside import UserServices, run_scorer
from tests.support import ROOT, eventually, own_topics
from tests.web import get, serving

PARTITIONS = 4
# Past this many unfinished requests, traffic waits for workers that are catching up. So a slow machine gets fewer.
MOST_BEHIND = 60


@contextlib.asynccontextmanager
async def open_rig(services, folder, rate=40, outside=False, kind=None, **more_variables):
    """With `outside`, the scorer and the visibility verdicts are the user's own."""
    user_services = UserServices()
    async with contextlib.AsyncExitStack() as stack:
        url = await stack.enter_async_context(serving(user_services.handle))
        variables = {
            **services.variables(),
            "PYTHONPATH": str(ROOT),
            "FEEDSIEVE_CONFIG": str(ROOT / "tests/faults/settings.toml"),
            **own_topics(PARTITIONS),
            "FEEDSIEVE_AUTHORS_SOURCE_URL": url,
            **({"FEEDSIEVE_SCORER": "external", "FEEDSIEVE_VISIBILITY_SERVICE_URL": url} if outside else {}),
            **more_variables,
        }
        rig = (kind or Rig)(services, user_services, variables, folder, rate, outside)
        await rig.start(stack)
        yield rig


class Rig:
    # The forms of id in which every table is written.
    SPELLINGS = (world.as_number,)

    def __init__(self, services, user_services, variables, folder, rate, outside):
        self.kafka, self.redis, self.user_services = services.kafka, services.redis, user_services
        self.settings = load_settings(environ=variables)
        self.checker = Checker(outside)
        self.workers = []
        self.variables, self._folder, self._rate, self._outside = variables, folder, rate, outside
        self._numbers, self._worker_numbers = itertools.count(), itertools.count()
        self._sending, self._unfinished, self._last_ending_at = set(), set(), 0
        self._written_at = []  # of each generation
        self._poison = None

    async def start(self, stack):
        self.session = await stack.enter_async_context(open_session(self.settings))
        self.client = await stack.enter_async_context(Client(self.settings))
        self.tables = RedisTables(
            await stack.enter_async_context(Redis(self.settings)), self.settings, self.session.codec
        )
        await self._write_generation()
        for (target, (label,)), spell in itertools.product(world.LABELS.items(), self.SPELLINGS):
            await self.client.send_label(world.label(*target, label, spell))
        stack.callback(lambda: [worker.stop(signal.SIGKILL) for worker in self.workers])
        await self.add_worker()
        await self.send_impressions()

        loops = [self._collect(await stack.enter_async_context(self.session.read("feeds", "dead-letters", since_ms=0)))]
        if self._outside:
            loops.append(
                run_scorer(self.session, await stack.enter_async_context(self.session.read("scoring", since_ms=0)))
            )
        self._loops = [asyncio.create_task(loop) for loop in (*loops, self._keep_changing(), self._send_steadily())]
        stack.callback(lambda: [task.cancel() for task in (*self._loops, *self._sending)])

    async def add_worker(self, stages=()):
        log = self._folder / f"worker-{self.settings.kafka.topic_prefix}{next(self._worker_numbers)}.log"
        self.workers.append(worker := WorkerProcess(self.variables, log, stages))
        await asyncio.to_thread(worker.start)

    @property
    def generation(self):
        return len(self._written_at) - 1

    def overdue_generation(self):
        """The last that a feed must now show, unless it is marked. The first is there before any worker."""
        return max(bisect.bisect(self._written_at, monotonic() - self.settings.tables.max_lag_seconds) - 1, 0)

    async def until_overdue(self, generation):
        await eventually(lambda: self.overdue_generation() >= generation, 60)

    async def send_poison(self, text):
        """Gives the number of the request that holds it."""
        self._poison = text
        await eventually(lambda: self._poison is None)
        return max(self.checker.poisons)

    async def stop_worker(self, worker, number):
        status = await asyncio.to_thread(worker.stop, number)
        self.workers.remove(worker)
        return status

    async def send_impressions(self):
        keys = []
        for viewer, spell in itertools.product(world.VIEWERS, self.SPELLINGS):
            await self.client.send_impressions(spell(viewer, False), [spell(one, True) for one in world.SEEN])
            keys.append(self.tables.seen.key(spell(viewer, False)))
        await self.until_redis(lambda: self.has_keys(keys))

    async def until_redis(self, check):
        async def quietly():
            with contextlib.suppress(UnavailableError):
                return await check()

        await eventually(quietly, 60)

    async def limit_topic(self, topic, max_bytes):
        await asyncio.to_thread(Operator(self.variables).alter, topic, max_message_bytes=max_bytes)

    async def next_feeds(self, count=30, seconds=90):
        """The feeds of the next requests, which is enough to reach every partition."""
        first = max(self.checker.sent_at, default=-1) + 1
        numbers = set(range(first, first + count))
        await eventually(lambda: all(map(self.checker.has_ended, numbers)), seconds)
        return [self.checker.feeds[number][0][0] for number in numbers if number in self.checker.feeds]

    async def until_healthy(self):
        async def is_healthy():
            feeds = await self.next_feeds()
            probes = [(await asyncio.to_thread(get, f"{worker.url}/readyz"))[0] for worker in self.workers]
            return feeds and set(probes) == {200} and all(set(feed["degraded"]) <= {"explodes"} for feed in feeds)

        await eventually(is_healthy, 90)

    async def go_through(self, faults):
        """Causes each fault in turn, waits until all is well after each, and gives the report."""
        await self.until_healthy()
        for fault in faults:
            print(fault.__name__, await fault(self, random.Random(1)) or "")
            await self.until_healthy()
        print(report := await self.finish())
        return report

    async def finish(self, patience=60):
        """Stops the traffic, waits for the last endings, and judges them all."""
        self._loops.pop().cancel()
        if self._sending:
            for task in (await asyncio.wait(self._sending, timeout=60))[0]:
                task.result()
        with contextlib.suppress(AssertionError):
            await eventually(lambda: not self.checker.unfinished(), patience)
        await asyncio.sleep(0.5)
        assert not [loop.exception() for loop in self._loops if loop.done()]
        return self.checker.report()

    async def has_keys(self, keys):
        return all([await self.tables.redis.one("EXISTS", key) for key in keys])

    async def _write_generation(self):
        """With the publisher, which waits out any outage."""
        generation, send, sends = self.generation + 1, self.session.publisher.send, []
        for spell in self.SPELLINGS:
            label = world.label("author", world.suspended_in(generation), "author_suspended", spell)
            sends.append(send("labels", label_key(label), json.dumps(label).encode()))
            for viewer in world.VIEWERS:
                features = json.dumps(world.stored_features(viewer, generation, spell))
                sends.append(send("viewers", str(spell(viewer, False)).encode(), features.encode()))
        await asyncio.gather(*sends)
        self._written_at.append(monotonic())

    async def _keep_changing(self):
        while True:
            await asyncio.sleep(1)
            await self._write_generation()

    async def _send_steadily(self):
        while True:
            await asyncio.sleep(1 / self._rate)
            # In an outage nothing ends, so traffic goes on and leaves a backlog.
            is_catching_up = len(self._unfinished) > MOST_BEHIND and monotonic() - self._last_ending_at < 2
            if len(self._sending) < 500 and not is_catching_up:
                self._sending.add(task := asyncio.create_task(self._send(next(self._numbers))))
                task.add_done_callback(self._sending.discard)

    async def _send(self, number):
        if self._poison and self._may_carry_poison(number):
            self.checker.poisons[number], self._poison = self._poison, None
        self.checker.generations[number] = self.overdue_generation()
        self.checker.sent_at[number] = monotonic()
        self._unfinished.add(number)
        await self._deliver(number, self.checker.request(number))

    def _may_carry_poison(self, number):
        return not (world.is_unreadable(number) or world.scorer_fault(number))

    async def _deliver(self, number, request):
        message = self._encoded(request)
        await self.session.publisher.send(
            "candidates", b"%d" % number, message[:-9] if world.is_unreadable(number) else message
        )

    def _encoded(self, request):
        return self.session.codec.encode("request", record_from_json("request", request))

    async def _collect(self, reader):
        async for record in reader.follow():
            number = int(record.key)
            if record.topic.endswith("feeds"):
                self._note_feed(number, self.session.codec.decode("feed", record.value))
            else:
                self.checker.letters[number].append(self.session.codec.decode("dead_letter", record.value))
            if self.checker.has_ended(number):
                self._unfinished.discard(number)
                self._last_ending_at = monotonic()

    def _note_feed(self, number, feed):
        self.checker.feeds[number].append((feed, monotonic()))
