"""Real services, workers and steady traffic, with every ending handed to the checker."""

import asyncio
import bisect
import contextlib
import itertools
import json
import random
import signal
from collections import Counter
from time import monotonic

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.client import Client, UnavailableError
from feedsieve.streams.kafka.headers import read_headers
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.labels.key import label_key
from feedsieve.streams.tables.redis_tables import RedisTables
from tests.faults import stored_posts, world
from tests.faults.checker import Checker
from tests.faults.kafka_admin import Operator
from tests.faults.outside import Scorer, UserServices
from tests.support import ROOT, eventually, own_topics, with_ids_renamed
from tests.web import get, serving

PARTITIONS = 4
# Past this many unfinished requests, traffic waits for workers that are catching up. So a slow machine gets fewer.
MOST_BEHIND = 60
OUTSIDE_SCORER = {"FEEDSIEVE_SCORER": "external", "FEEDSIEVE_SCORING_OUTSIDE_TIMEOUT_SECONDS": "2"}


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
            **(OUTSIDE_SCORER | {"FEEDSIEVE_VISIBILITY_SERVICE_URL": url} if outside else {}),
            **more_variables,
        }
        rig = (kind or Rig)(services, user_services, variables, folder, rate)
        await rig.start(stack)
        yield rig


class Rig:
    # The forms of id in which every table is written.
    SPELLINGS = (world.as_number,)

    def __init__(self, services, user_services, variables, folder, rate):
        self.kafka, self.redis, self.user_services = services.kafka, services.redis, user_services
        self.settings = load_settings(environ=variables)
        self.checker = Checker(self.settings.has_stand_in, bool(self.settings.visibility.service_url))
        self.workers = []
        self.variables, self._folder, self._rate = variables, folder, rate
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
        if self.settings.has_stand_in:
            self.scorer = Scorer(self.checker.scorer_fault)
            scoring = await stack.enter_async_context(self.session.read("scoring", since_ms=0))
            loops.append(self.scorer.run(self.session, scoring))
        self._loops = [asyncio.create_task(loop) for loop in (*loops, self._keep_changing(), self._send_steadily())]
        stack.callback(lambda: [task.cancel() for task in (*self._loops, *self._sending)])

    async def add_worker(self, stages=()):
        log = self._folder / f"worker-{self.settings.kafka.topic_prefix}{next(self._worker_numbers)}.log"
        self.workers.append(worker := WorkerProcess(self.variables, log, stages))
        await asyncio.to_thread(worker.start)
        self.checker.workers_changed_at.append(monotonic())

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
        self.checker.workers_changed_at.append(monotonic())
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
        deadline = monotonic() + 90
        while ailments := await self._ailments():
            assert monotonic() < deadline, f"still not healthy: {ailments}"

    async def _ailments(self):
        feeds = [one for one in await self.next_feeds() if not self.checker.scorer_fault(int(one["request_id"]))]
        probes = [await asyncio.to_thread(get, f"{worker.url}/readyz") for worker in self.workers]
        marks = Counter(name for feed in feeds for name in feed["degraded"] if name != "explodes")
        ailments = [f"{name} in {count} of {len(feeds)} feeds" for name, count in marks.items()]
        return ailments + [text for status, text in probes if status != 200] + ["no feeds"] * (not feeds)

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
        await self._write_posts(stored_posts.written_ahead_in(generation), self._write_post)
        self.checker.posts.begun_at[generation] = monotonic()
        sends.append(self._write_posts([one.write for one in stored_posts.changes_in(generation)], self._change_post))
        for spell in self.SPELLINGS:
            label = world.label("author", world.suspended_in(generation), "author_suspended", spell)
            sends.append(send("labels", label_key(label), json.dumps(label).encode()))
            for viewer in world.VIEWERS:
                features = json.dumps(world.stored_features(viewer, generation, spell))
                sends.append(send("viewers", str(spell(viewer, False)).encode(), features.encode()))
        await asyncio.gather(*sends)
        self._written_at.append(monotonic())

    async def _write_posts(self, writes, write):
        spelt = [
            spell(one, True) if isinstance(one, int) else with_ids_renamed(one, spell)
            for one, spell in itertools.product(writes, self.SPELLINGS)
        ]
        await asyncio.gather(*map(write, spelt))

    async def _write_post(self, write):
        """Sends a post, or deletes an id."""
        while True:
            with contextlib.suppress(UnavailableError):
                return await (self.client.send_post if isinstance(write, dict) else self.client.delete_post)(write)

    _change_post = _write_post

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
        await self._deliver(number, self.checker.request_to_send(number))

    def _may_carry_poison(self, number):
        return not (world.is_unreadable(number) or world.scorer_fault(number) or self.checker.is_by_id(number))

    async def _deliver(self, number, request):
        message = self._encoded(request)
        await self.session.publisher.send(
            "candidates", b"%d" % number, message[:-9] if world.is_unreadable(number) else message
        )

    def _encoded(self, request):
        return self.session.codec.encode_document("request", request)[0]

    async def _collect(self, reader):
        async for record in reader.follow():
            number = int(record.key)
            if record.topic.endswith("feeds"):
                call = read_headers(record.headers)[3]
                self._note_feed(number, self.session.codec.decode("feed", record.value) | {"call": call})
            else:
                self.checker.letters[number].append(self.session.codec.decode("dead_letter", record.value))
            if self.checker.has_ended(number):
                self._unfinished.discard(number)
                self._last_ending_at = monotonic()

    def _note_feed(self, number, feed):
        self.checker.feeds[number].append((feed, monotonic()))
