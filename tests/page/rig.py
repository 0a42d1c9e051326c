"""The page's real routes, views and stages, with a clock, a table of traces and a network that the test controls."""

import asyncio
import json
from collections import Counter

from aiohttp import web

from feedsieve.streams.codecs import build_codec
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.page.routes import page_routes
from feedsieve.streams.http.page.views import funnel_view
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.pipeline.tracing import encoded_trace
from feedsieve.streams.tables.memory import MemoryTables
from tests.support import NOW, eventually, post, request, settings_with

SETTINGS = {
    "anomalies": {"window_seconds": 1, "min_requests": 1},
    "filters": {"explodes": {"path": "tests.plugins:Explodes"}},
    "profiles": {"shadowed": {"filters": {"self_tweet": {"shadow": True}}}},
}

# Counts the calls in flight. One ends only once its body is read, so that the page has by then acted on it.
COUNT_CALLS = """
const realFetch = fetch;
window.callsInFlight = 0;
window.fetch = async (...given) => {
  callsInFlight += 1;
  try {
    const response = await realFetch(...given);
    const text = await response.text();
    return Object.assign(response, { text: async () => text });
  } finally {
    callsInFlight -= 1;
  }
};
"""


class Traces:
    def __init__(self):
        self.by_request = {}
        self.is_away = False

    async def read(self, request_id):
        return self._all().get(request_id, [])

    async def recent(self, count):
        return list(reversed(self._all().values()))[:count]

    async def of_viewer(self, user_id, count):
        return [one for one in reversed(self._all().values()) if one[0]["user_id"] == user_id][:count]

    def _all(self):
        if self.is_away:
            raise UnavailableError("Redis is away")
        return self.by_request


class Rig:
    def __init__(self):
        self.seconds = 0
        self.settings = settings_with(**SETTINGS)
        self.traces = Traces()
        self.stale = {"labels": None}
        self.overview = {"problems": [], "rules": [], "workers": [self.worker("web-1:7", is_this_one=True)]}
        self.fails = lambda call: None  # gives a response to send in place of the right one
        self.page = self.url = None
        self._codec = build_codec(self.settings)
        self._is_held = lambda call: False
        self._released = asyncio.Event()
        self._held_count = 0

    def now_ms(self):
        return NOW + 1000 * self.seconds

    def worker(self, name, **fields):
        times = {"since_ms": self.now_ms(), "seen_ms": self.now_ms()}
        state = {"settings": "0123456789ab", "reload_error": None, "needs_restart": []}
        return {"name": name, "is_this_one": False, **state, **times, **fields}

    def start_worker(self):
        self._stages = Stages(self.settings, self._codec, MemoryTables(self.settings))
        self.metrics = Metrics(self.settings, list(self._stages.about), Counter())

    def application(self):
        @web.middleware
        async def network(call, handler):
            if self._is_held(call):
                self._held_count += 1
                try:
                    await self._released.wait()
                finally:
                    self._held_count -= 1
            failure = self.fails(call)
            return await handler(call) if failure is None else failure

        application = web.Application(middlewares=[network])
        application.add_routes(page_routes(self.settings.web, self._overview, self.traces))
        return application

    def _overview(self):
        return funnel_view(self.metrics, self._stages.about, self.stale) | self.overview

    async def send(self, request_id, *posts, **fields):
        """Takes a request through the stages, and gives its list of traces, which the test may change."""
        message = json.dumps(request(*posts, request_id=request_id, **fields)).encode()
        traces = self.traces.by_request[request_id] = []
        for name, stage in self._stages.by_name.items():
            outcome = await stage(Incoming(message, self.now_ms()))
            message = outcome.value
            self.metrics.observe(outcome.context, outcome.reports, outcome.feed)
            version, body = encoded_trace(name, 0, outcome)
            traces.append(self._codec.decode("trace", self._codec.header("trace", version) + body))
        return traces

    async def send_windows(self, count, own_posts, **fields):
        """Each request closes a window, in which `self_tweet` removes so many of ten posts."""
        for _ in range(count):
            self.seconds += 1
            posts = [post(n, author_id=9 if n <= own_posts else 5) for n in range(1, 11)]
            await self.send(f"at-{self.seconds}", *posts, **fields)

    def hold(self, is_held):
        """Such calls get no answer until `release`."""
        self._is_held, self._released = is_held, asyncio.Event()

    async def release(self):
        self._is_held = lambda call: False
        self._released.set()
        await eventually(lambda: not self._held_count)
        await self.settle()

    async def open(self, address=""):
        await self.page.goto(self.url + address)
        await self.settle()

    async def settle(self):
        """Waits until the page has every answer that is not held."""

        async def is_settled():
            return await self.page.evaluate("callsInFlight") == self._held_count

        await eventually(is_settled)

    async def wait(self, seconds):
        """Lets time pass, for the worker and the browser alike."""
        for _ in range(seconds):
            self.seconds += 1
            await self.page.clock.run_for(1000)
            await self.settle()

    async def skip(self, seconds):
        """As `wait`, but each of the page's timers fires only once."""
        self.seconds += seconds
        await self.page.clock.fast_forward(1000 * seconds)
        await self.settle()
