"""Replays requests from `candidates` under two settings, on the real tables.

Each request is judged by itself, against what had really been served and seen before it.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from feedsieve.config import Settings, SettingsError
from feedsieve.schemas import Id, Request
from feedsieve.schemas.model.records import Record
from feedsieve.streams.agents.mirrors.watch import watch_topic
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.comparison.changes import with_every_decision
from feedsieve.streams.comparison.past_tables import History, PastTables, ReadOnlyRedis
from feedsieve.streams.comparison.report import Report
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from feedsieve.streams.kafka.period import Message, Period, open_period
from feedsieve.streams.kafka.repeats import Repeats
from feedsieve.streams.pipeline.in_memory import Result, describe_error, run_stages
from feedsieve.streams.pipeline.messages import MAIN_LINE, Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.tables.declared import MIRRORS
from feedsieve.streams.timing import CLOCK_SKEW_MS, cancel_for_good, now_ms

_VIEWERS_PER_CALL = 100
# Those that say where the requests and the tables are.
_PLACES = ("kafka.bootstrap_servers", "kafka.topic_prefix", "kafka.topics", "redis.url", "redis.key_prefix")


class _Sent(NamedTuple):
    request: Request
    value: bytes  # in a schema of ours, so that neither side needs the registry
    time_ms: int


class _Side:
    def __init__(self, settings: Settings, redis: ReadOnlyRedis, history: History) -> None:
        settings = with_every_decision(settings)
        self._codec = build_codec(settings)
        self.tables = PastTables(redis, settings, self._codec, history)
        self.stages = Stages(settings, self._codec, self.tables)
        read = self.stages.queries_in(MAIN_LINE)
        self.tables.present.watch([name for name, mirror in MIRRORS.items() if mirror.query in read])

    async def judge(self, sent: _Sent) -> Result | str:
        """Gives the result, or else why there is none that can be trusted."""
        try:
            result = await run_stages(self.stages, self._codec, Incoming(sent.value, sent.time_ms), hands_over=True)
        except (SettingsError, UnavailableError):
            raise  # the next request would fare no better
        except Exception as error:
            return f"it fails: {describe_error(error)}"
        if degraded := result.feed["degraded"]:
            causes = "".join(f"; {problem}" for problem in dict.fromkeys(result.errors.values()))
            return f"its feed is degraded in {', '.join(degraded)}{causes}"
        return result


class LiveReplay:
    """It reads the servers and topics that A's settings name."""

    def __init__(self, a: Settings, b: Settings, report: Report) -> None:
        self.period: Record = {"held": 0, "first_ms": None, "last_ms": None}
        self._settings = a
        self._report = report
        self._redis, self._history = ReadOnlyRedis(a), History(a)
        self._a, self._b = (_Side(one, self._redis, self._history) for one in (a, b))
        if others := [name for name in _PLACES if attrgetter(name)(a) != attrgetter(name)(b)]:
            report.notes.append(f"A and B differ in {', '.join(others)}; both read the topics and tables of A")
        if a.api.enabled:
            report.notes.append("requests that came over HTTP are not on the candidates topic, and are not replayed")

    async def run(
        self, since_ms: int, until_ms: int | None, most: int, on_results: Callable[[Result, Result], None]
    ) -> None:
        """Replays at most the newest `most` requests. One that cannot be compared goes into the report instead."""
        async with open_period(self._settings, "candidates", since_ms, until_ms) as period, self._opened():
            await self._choose(period, until_ms, most)
            await self._read_history(period)
            repeats = Repeats()
            async for sent in period.read(partial(_sent_in, period), self._note_unreadable):
                request = sent.request
                if not repeats.is_repeat(request.user_id, request.request_id) and (pair := await self._compare(sent)):
                    on_results(*pair)
        if repeats.count:
            self._report.notes.append(f"repeats of a viewer's request id were passed over: {repeats.count:,}")
        self._report.notes += self._history.problems

    @contextlib.asynccontextmanager
    async def _opened(self) -> AsyncIterator[None]:
        async with open_cluster(self._settings) as kafka, self._redis, contextlib.AsyncExitStack() as stack:
            for side in (self._a, self._b):
                for freshness in side.tables.present.freshness.values():
                    watching = asyncio.create_task(watch_topic(freshness, kafka, self._settings))
                    stack.push_async_callback(cancel_for_good, watching)
                stack.push_async_callback(side.stages.close)
                await side.stages.open()
            yield

    async def _choose(self, period: Period, until_ms: int | None, most: int) -> None:
        """The newest requests are taken, since the tables have changed least since them."""
        reader, notes = period.reader, self._report.notes
        if await reader.may_lack_the_oldest():
            notes.append("Kafka's retention has deleted older requests, so the period's start may be missing")
        if until_ms is not None and reader.size > most:
            await reader.end_at(until_ms)
        held = self.period["held"] = reader.size
        if held > most:
            reader.keep_newest(most)
            notes.append(f"the period holds about {held:,} requests, of which the newest {most:,} were read")

    async def _read_history(self, period: Period) -> None:
        history, seen = self._history, self._a.tables.present.seen
        viewers, first_ms, last_ms = dict[Id, None](), now_ms(), 0
        async for request, _, time_ms in period.read(partial(_sent_in, period), _pass_over):
            viewers[request.user_id], first_ms, last_ms = None, min(first_ms, time_ms), max(last_ms, time_ms)
        if not viewers:
            return
        self.period |= {"first_ms": first_ms, "last_ms": last_ms}
        if first_ms < now_ms() - self._settings.served.minutes * 60_000:
            self._report.notes.append("some requests are older than served.minutes, so their earlier pages may be gone")

        listed = list(viewers)
        for start in range(0, len(listed), _VIEWERS_PER_CALL):
            some = listed[start : start + _VIEWERS_PER_CALL]
            rows = await self._redis.call(*(("GET", seen.key(user_id)) for user_id in some))
            history.seen_rows.update(zip(some, rows, strict=True))
        kept_hours = self._settings.kafka.retention_hours.impressions
        async with open_period(self._settings, "impressions", first_ms - CLOCK_SKEW_MS, None) as since:
            if await since.reader.may_lack_the_oldest() and now_ms() - first_ms > kept_hours * 3_600_000:
                self._report.notes.append("Kafka has deleted impressions, so posts seen later may count as seen before")
            # What cannot be read has not reached the table either.
            async for time_ms, record in since.read(partial(_impressions_in, since), _pass_over):
                if record["user_id"] in viewers:
                    history.impressions[record["user_id"]].append((time_ms, record["tweet_ids"]))

    async def _compare(self, sent: _Sent) -> tuple[Result, Result] | None:
        a, b = await self._a.judge(sent), await self._b.judge(sent)
        if isinstance(a, str) or isinstance(b, str):
            problems = [f"under {name} {one}" for name, one in (("A", a), ("B", b)) if isinstance(one, str)]
            problem = f"under A and B {a}" if a == b else "; ".join(problems)
        elif _posts(a) == _posts(b) or _posts(await self._a.judge(sent)) == _posts(a):
            return a, b
        else:
            # A label that arrives between the two runs must not pass for an effect of the settings.
            problem = "two runs under A differ: a table changed meanwhile, or a scorer or a filter of yours varies"
        self._report.leave_out(problem, f"request {sent.request.request_id}")
        return None

    def _note_unreadable(self, place: str, problem: str) -> None:
        self._report.leave_out(f"it cannot be read: {problem}", place)


def _sent_in(period: Period, message: Message) -> _Sent:
    request = period.codec.scan_request(message.value, from_producer=True).request()
    return _Sent(request, period.codec.as_stored("request", message.value), message.time_ms)


def _impressions_in(period: Period, message: Message) -> tuple[int, Record]:
    return message.time_ms, period.codec.decode("impressions", message.value)


def _pass_over(place: str, problem: str) -> None:
    pass


def _posts(result: Result | str) -> object:
    return result if isinstance(result, str) else result.decision and result.decision["posts"]
