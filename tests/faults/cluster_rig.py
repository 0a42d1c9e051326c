"""The rig on three brokers and a Redis Cluster: two workers, and requests by Kafka and by HTTP."""

import asyncio
import contextlib
import random
import signal
from collections import Counter, deque
from time import monotonic
from urllib.parse import quote

import aiohttp

from feedsieve.schemas.model.ids import as_id
from tests.faults import world
from tests.faults.cluster_checker import ClusterChecker, Scroll
from tests.faults.faults import LARGE
from tests.faults.kafka_admin import Operator
from tests.faults.rig import OUTSIDE_SCORER, Rig, open_rig
from tests.support import eventually, with_ids_renamed

# Unfinished requests, past which that way in waits. So a slow machine gets fewer, and no backlog outlasts a fault.
MOST_BY_KAFKA, MOST_BY_HTTP = 60, 16
TICK_SECONDS = 0.05


def open_cluster_rig(clusters, folder, rate, outside=False):
    """With `outside`, the scorer is the user's own."""
    variables = {
        "FEEDSIEVE_REDIS_URL": clusters.redis.url_of_every_node,
        "FEEDSIEVE_API_ENABLED": "true",
        "FEEDSIEVE_TABLES_MAX_LAG_SECONDS": "3",
        "FEEDSIEVE_SERVED_MAX_IDS": "200",
        "FEEDSIEVE_TRACES_SAMPLE_RATE": "0.1",
        **(OUTSIDE_SCORER if outside else {}),
    }
    return open_rig(clusters, folder, rate, kind=ClusterRig, **variables)


class ClusterRig(Rig):
    SPELLINGS = (world.as_number, world.as_string)

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.checker = ClusterChecker(self.settings.has_stand_in)
        self.operator = Operator(self.variables)
        self.traffic = Counter()
        self._open_scrolls, self._urls = deque(), {}
        self._by_kafka, self._by_http = [], set()
        self._hopping = None

    async def start(self, stack):
        # With an outside scorer a call waits behind Kafka's lane, and on a slow machine every try would end too late.
        self._call_seconds = 40 if self.settings.has_stand_in else 10
        timeout = aiohttp.ClientTimeout(self._call_seconds + 5)
        http = aiohttp.ClientSession(timeout=timeout, connector=aiohttp.TCPConnector(limit=64))
        self._http = await stack.enter_async_context(http)
        await super().start(stack)
        await self.add_worker()

    async def add_worker(self, stages=()):
        """One worker goes through the inner topics. The others hop in memory, which costs the brokers far less."""
        is_needed = not self.has_inner_topics
        self.variables["FEEDSIEVE_WORKER_HOPS"] = "topics" if is_needed else "memory"
        await super().add_worker(stages)
        if is_needed:
            self._hopping = self.workers[-1]

    @property
    def has_inner_topics(self):
        return self._hopping in self.workers

    async def next_feeds(self, count=30, seconds=90):
        """Of the next requests by Kafka, and of as many by HTTP from the same time."""
        first = len(self._by_kafka)
        await eventually(lambda: len(self._by_kafka) >= first + count, seconds)
        numbers = self._by_kafka[first : first + count]
        numbers += [number for number in range(numbers[0], numbers[-1]) if number in self._by_http][:count]
        await eventually(lambda: all(map(self.checker.has_ended, numbers)), seconds)
        return [self.checker.feeds[number][0][0] for number in numbers if number in self.checker.feeds]

    async def stop_worker(self, worker, number):
        if number == signal.SIGKILL:
            self.checker.killed_at[worker.pid] = monotonic()
        return await super().stop_worker(worker, number)

    async def mend(self):
        """Ends whatever a fault that failed has left behind."""
        self.user_services.fault = None
        if self.settings.has_stand_in:
            self.scorer.delay = None
            self.scorer.is_running.set()
        for server in (*self.redis.servers, *self.kafka.servers, *self.workers):
            server.send_signal(signal.SIGCONT)
            if not server.is_running():
                await asyncio.to_thread(server.start)
        for node in self.redis.nodes:
            await asyncio.to_thread(node.ask, "CONFIG", "SET", "maxmemory", 0)
        for topic in ("scoring", "visible", "feeds", "dead-letters"):
            await self.limit_topic(topic, LARGE)

    async def _send_steadily(self):
        due, last, number, by_kafka, by_http = 0.0, monotonic(), 0, set(), set()
        while True:
            await asyncio.sleep(TICK_SECONDS)
            due, last = min(due + (monotonic() - last) * self._rate, 3 * self._rate), monotonic()
            by_kafka, by_http = ({n for n in lane if not self.checker.has_ended(n)} for lane in (by_kafka, by_http))
            while due >= 1 and (len(by_kafka) < MOST_BY_KAFKA or len(by_http) < MOST_BY_HTTP):
                wants_http = len(by_http) < MOST_BY_HTTP and (number % 5 < 2 or len(by_kafka) >= MOST_BY_KAFKA)
                if wants_http and not world.is_unreadable(number):
                    by_http.add(number)
                    self._by_http.add(number)
                else:
                    by_kafka.add(number)
                    self._by_kafka.append(number)
                self._sending.add(task := asyncio.create_task(self._send(number)))
                task.add_done_callback(self._sending.discard)
                due, number = due - 1, number + 1

    async def _send(self, number):
        if number % 11 < 3 and not world.is_unreadable(number):
            # A few are always left waiting, so that a fault falls between their pages.
            is_continued = len(self._open_scrolls) > self._rate / 4
            self.checker.scrolls[number] = self._open_scrolls.popleft() if is_continued else Scroll(number)
        await super()._send(number)

    def _may_carry_poison(self, number):
        is_plain = not (number in self._by_http or number in self.checker.scrolls or self.checker.is_by_id(number))
        return is_plain and not world.is_unreadable(number)

    async def _change_post(self, write):
        """By HTTP, where a worker takes it. A change is its post's last, so one that lands twice does no harm."""
        if urls := [url for worker in self.workers if (url := self._url_of(worker))]:
            url = f"{random.choice(urls)}/v1/posts"
            call = ("POST", url) if isinstance(write, dict) else ("DELETE", f"{url}/{quote(str(write), safe='')}")
            body = write if isinstance(write, dict) else None
            with contextlib.suppress(TimeoutError, aiohttp.ClientError):
                async with self._http.request(*call, json=body, timeout=aiohttp.ClientTimeout(2)) as response:
                    assert response.ok or response.status in (503, 504), await response.text()
                    if response.ok:
                        self.traffic["posts changed by HTTP"] += 1
                        return
        await self._write_post(write)

    async def _deliver(self, number, request):
        spell = self.checker.spelling(number)
        self.traffic["with string ids"] += spell is world.as_string
        self.traffic["in scrolls"] += number in self.checker.scrolls
        self.traffic["by HTTP"] += number in self._by_http
        request = with_ids_renamed(request, spell)
        if number not in self._by_http:
            return await super()._deliver(number, request)
        # As a load balancer would. One that no worker ever answers is lost, even if its feed is on the topic.
        self.checker.unanswered.add(number)
        while not (feed := await self._post(number, request)):
            await asyncio.sleep(0.5)
        self.checker.unanswered.remove(number)
        self._note_feed(number, feed | {"posts": [one | {"tweet_id": as_id(one["tweet_id"])} for one in feed["posts"]]})

    async def _post(self, number, request):
        if not (urls := [(worker.pid, url) for worker in self.workers if (url := self._url_of(worker))]):
            return None
        pid, url = random.choice(urls)
        url += f"/v1/feed?timeout_ms={1000 * self._call_seconds}"
        try:
            async with self._http.post(url, json=request) as response:
                if response.status == 200:
                    self.checker.answered_by[number] = pid, monotonic()
                    return await response.json()
                if response.status == 504:
                    self.checker.timed_out.add(number)
                elif response.status != 503 and not (response.status == 413 and self.checker.kafka_refused):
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
            self._open_scrolls.append(self.checker.scrolls[number].after(feed))
        feed.pop("funnel")  # most of its size
        super()._note_feed(number, feed)
