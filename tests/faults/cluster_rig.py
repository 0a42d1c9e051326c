"""The rig on three brokers and a Redis Cluster: two workers, and requests by Kafka and by HTTP."""

import asyncio
import random
import signal
from collections import Counter, deque
from time import monotonic

import aiohttp

from feedsieve.schemas.ids import as_id
from tests.faults import world
from tests.faults.cluster_checker import ClusterChecker, Scroll
from tests.faults.faults import LARGE
from tests.faults.kafka_admin import Operator
from tests.faults.rig import Rig, open_rig
from tests.support import with_ids_renamed

# Past this, traffic waits, so that a long fault is not followed by a longer backlog.
MOST_UNFINISHED = 2000
TICK_SECONDS = 0.05


def open_cluster_rig(clusters, folder, rate):
    variables = {
        "FEEDSIEVE_API_ENABLED": "true",
        "FEEDSIEVE_SERVED_MAX_IDS": "200",
        "FEEDSIEVE_TRACES_SAMPLE_RATE": "0.1",
    }
    return open_rig(clusters, folder, rate, kind=ClusterRig, **variables)


def is_by_http(number):
    return number % 5 < 2 and not world.is_unreadable(number)


class ClusterRig(Rig):
    SPELLINGS = (world.as_number, world.as_string)

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.checker = ClusterChecker()
        self.operator = Operator(self.variables)
        self.traffic = Counter()
        self._unfinished, self._open_scrolls, self._urls = set(), deque(), {}

    async def start(self, stack):
        http = aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(15), connector=aiohttp.TCPConnector(limit=64))
        self._http = await stack.enter_async_context(http)
        await super().start(stack)
        await self.add_worker()

    async def stop_worker(self, worker, number):
        if number == signal.SIGKILL:
            self.checker.killed_at[worker.pid] = monotonic()
        return await super().stop_worker(worker, number)

    async def mend(self):
        """Ends whatever a fault that failed has left behind."""
        self.user_services.fault = None
        for server in (*self.redis.servers, *self.kafka.servers, *self.workers):
            server.send_signal(signal.SIGCONT)
            if not server.is_running():
                await asyncio.to_thread(server.start)
        for node in self.redis.nodes:
            await asyncio.to_thread(node.ask, "CONFIG", "SET", "maxmemory", 0)
        for topic in ("scoring", "visible", "feeds", "dead-letters"):
            await self.limit_topic(topic, LARGE)

    async def _send_steadily(self):
        due, last = 0.0, monotonic()
        while True:
            await asyncio.sleep(TICK_SECONDS)
            due, last = min(due + (monotonic() - last) * self._rate, self._rate), monotonic()
            self._unfinished = {number for number in self._unfinished if not self.checker.has_ended(number)}
            while due >= 1 and len(self._unfinished) < MOST_UNFINISHED:
                due -= 1
                self._unfinished.add(number := next(self._numbers))
                self._sending.add(task := asyncio.create_task(self._send(number)))
                task.add_done_callback(self._sending.discard)

    async def _send(self, number):
        if number % 11 < 3 and not world.is_unreadable(number):
            # A few are always left waiting, so that a fault falls between their pages.
            is_continued = len(self._open_scrolls) > self._rate / 4
            self.checker.scrolls[number] = self._open_scrolls.popleft() if is_continued else Scroll(number)
        await super()._send(number)

    def _may_carry_poison(self, number):
        return not (world.is_unreadable(number) or is_by_http(number) or number in self.checker.scrolls)

    async def _deliver(self, number, request):
        spell = self.checker.spelling(number)
        self.traffic["with string ids"] += spell is world.as_string
        self.traffic["in scrolls"] += number in self.checker.scrolls
        self.traffic["by HTTP"] += is_by_http(number)
        request = with_ids_renamed(request, spell)
        if not is_by_http(number):
            return await super()._deliver(number, request)
        # As a load balancer would. One that no worker ever answers is lost, even if its feed is on the topic.
        self.checker.unanswered.add(number)
        while not (feed := await self._post(number, request)):
            await asyncio.sleep(0.5)
        self.checker.unanswered.remove(number)
        self._note_feed(number, feed | {"posts": [one | {"tweet_id": as_id(one["tweet_id"])} for one in feed["posts"]]})

    def _encoded(self, request):
        return self.session.codec.encode_document("request", request)[0]

    async def _post(self, number, request):
        if not (urls := [(worker.pid, url) for worker in self.workers if (url := self._url_of(worker))]):
            return None
        pid, url = random.choice(urls)
        try:
            async with self._http.post(f"{url}/v1/feed?timeout_ms=10000", json=request) as response:
                if response.status == 200:
                    self.checker.answered_by[number] = pid, monotonic()
                    return await response.json()
                if response.status == 504:
                    self.checker.timed_out.add(number)
                elif response.status != 503:
                    self.checker.bad_answers[number] = f"HTTP {response.status}: {await response.text()}"
        except TimeoutError:
            self.checker.timed_out.add(number)
        except aiohttp.ClientError:
            pass
        return None

    def _url_of(self, worker):
        if not worker.is_running():
            return None
        if worker.pid not in self._urls and "ready: running" in worker.output():
            self._urls[worker.pid] = worker.url
        return self._urls.get(worker.pid)

    def _note_feed(self, number, feed):
        if feed.get("cursor") and number not in self.checker.feeds:
            first, pages = self.checker.scrolls[number]
            self._open_scrolls.append(Scroll(first, (*pages, feed)))
        feed.pop("funnel")  # most of its size
        super()._note_feed(number, feed)
