"""A contender's process and topics, and the two ways of loading it: with a backlog, and at a steady rate."""

import asyncio
import os
import re
import signal
import subprocess
import sys
from pathlib import Path
from time import perf_counter

import psutil
from aiohttp import ClientSession

from feedsieve.config import load_settings
from feedsieve.sandbox.downloads import find_java
from feedsieve.sandbox.processes import Process
from feedsieve.streams.kafka.session import open_session

JAVA_FOLDER = Path(__file__).parent / "kafka_streams"
REDIS_PREFIX = "bench."
# Long enough for traces to be sent and stored, and for a commit. Every contender is charged for it.
SETTLE_SECONDS = 1.0


def build_java():
    subprocess.run(["mvn", "-q", "-B", "package"], cwd=JAVA_FOLDER, check=True, stdout=subprocess.DEVNULL)


def hops_of(name):
    return "memory" if name.endswith(("in_memory", "same_work")) else "topics"


def command_of(name, services, prefix, hop_sizes):
    java = [find_java(), f"@{JAVA_FOLDER}/jvm.options", "-jar", f"{JAVA_FOLDER}/target/kafka-streams.jar"]
    java += [services.kafka_address, services.redis_url, prefix, REDIS_PREFIX, hops_of(name)]
    return {
        "plain": [sys.executable, "-m", "benchmarks.plain"],
        "passthrough": [sys.executable, "-m", "benchmarks.pass_through", *map(str, hop_sizes)],
        "kafka_streams": java,
        "kafka_streams_in_memory": java,
    }.get(name.partition("-")[0], [sys.executable, "-m", "feedsieve.cli", "worker"])


class Contender:
    def __init__(self, name, services, folder, hop_sizes=(), variables=()):
        self.name = name
        variables = services.variables() | {
            "FEEDSIEVE_KAFKA_TOPIC_PREFIX": f"{name}.",
            "FEEDSIEVE_REDIS_KEY_PREFIX": REDIS_PREFIX,
            "FEEDSIEVE_WEB_PORT": "0",
            "FEEDSIEVE_SCHEMAS_FOLDER": str(folder),
            "FEEDSIEVE_API_ENABLED": "true",
            "FEEDSIEVE_WORKER_HOPS": hops_of(name),
            "FEEDSIEVE_TRACES_SAMPLE_RATE": "0" if name == "same_work" else "1",
            **dict(variables),
        }
        self.settings = load_settings(environ=variables)
        inherited = {key: value for key, value in os.environ.items() if not key.startswith("FEEDSIEVE_")}
        command = command_of(name, services, f"{name}.", hop_sizes)
        self._new_process = lambda more: Process(name, command, folder / f"{name}.log", inherited | variables | more)
        self._waiting = {}

    async def open(self, stack):
        self.session = await stack.enter_async_context(open_session(self.settings))
        self._http = await stack.enter_async_context(ClientSession())
        listening = asyncio.create_task(
            self._listen(await stack.enter_async_context(self.session.read("feeds", since_ms=None)))
        )
        stack.callback(listening.cancel)
        stack.callback(lambda: self.process.stop(signal.SIGKILL))
        await self.start()

    async def start(self, **variables):
        self.process = self._new_process(variables)
        self.process.launch()
        await asyncio.to_thread(self.process.wait_until, lambda: "ready: running" in self.process.output())
        found = re.search(r"the API is at (\S+)/v1/", self.process.output())
        self.url = found and found[1]

    def cpu_seconds(self):
        return sum(psutil.Process(self.process.pid).cpu_times()[:2])

    async def enqueue(self, requests):
        """A future for each request's feed."""
        feeds = [self._expect(key) for key, _ in requests]
        for start in range(0, len(requests), 20):
            await asyncio.gather(
                *(self.session.publisher.send("candidates", *one) for one in requests[start : start + 20])
            )
        return self._wait_for(asyncio.gather(*feeds))

    async def _wait_for(self, feeds):
        deadline = perf_counter() + 300
        while (await asyncio.wait([feeds], timeout=1))[1]:
            if not self.process.is_running() or perf_counter() > deadline:
                raise RuntimeError(f"{self.name} did not give all its feeds; see {self.process.log}")
        return feeds.result()

    async def drain(self, requests):
        """Lets a backlog build up while the process is paused. Gives its CPU seconds and wall seconds."""
        self.process.send_signal(signal.SIGSTOP)
        all_feeds = await self.enqueue(requests)
        cpu, started = self.cpu_seconds(), perf_counter()
        self.process.send_signal(signal.SIGCONT)
        await all_feeds
        wall = perf_counter() - started
        await asyncio.sleep(SETTLE_SECONDS)
        return self.cpu_seconds() - cpu, wall

    async def steady_cpu(self, requests, rate):
        """Its CPU seconds for requests that come at this rate. Those that it spends idle afterwards count too."""
        cpu = self.cpu_seconds()
        await self.latencies(requests, rate)
        await asyncio.sleep(SETTLE_SECONDS)
        return self.cpu_seconds() - cpu

    async def over_kafka(self, key, message):
        feed = self._expect(key)
        await self.session.publisher.send("candidates", key, message)
        await asyncio.wait_for(feed, 60)

    async def over_http(self, _, message, route="feed"):
        async with self._http.post(f"{self.url}/v1/{route}", data=message, raise_for_status=True) as response:
            await response.read()

    async def latencies(self, requests, rate, ask=None):
        """Milliseconds from when each request was due to its feed, so a late send counts against us."""
        started = perf_counter()

        async def one(index, key, message):
            due = started + index / rate
            await asyncio.sleep(due - perf_counter())
            await (ask or self.over_kafka)(key, message)
            return 1000 * (perf_counter() - due)

        return await asyncio.gather(*(one(index, *request) for index, request in enumerate(requests)))

    def _expect(self, key):
        self._waiting.setdefault(key, []).append(feed := asyncio.get_running_loop().create_future())
        return feed

    async def _listen(self, reader):
        async for record in reader.follow():
            if self._waiting.get(record.key):
                self._waiting[record.key].pop(0).set_result(record.value)
