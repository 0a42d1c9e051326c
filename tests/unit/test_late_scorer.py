"""The real stages and consumers on the fake Kafka. The test is the outside scorer."""

import asyncio
from asyncio import sleep
from collections import Counter
from functools import partial

import pytest
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.sdk.trace.export import SimpleSpanProcessor
from opentelemetry.sdk.trace.export.in_memory_span_exporter import InMemorySpanExporter

from feedsieve.config import SettingsError
from feedsieve.config.notices import idle_settings
from feedsieve.streams.agents.consumer import Consumer
from feedsieve.streams.agents.dead_letters import DeadLetterWriter
from feedsieve.streams.agents.handling import never_losing
from feedsieve.streams.agents.late_scores import consumer
from feedsieve.streams.agents.late_scores.first_scores import FirstScores
from feedsieve.streams.agents.main_line import MainLine
from feedsieve.streams.agents.stage_list import choose_stages, input_of, route_from
from feedsieve.streams.agents.trace_sender import TraceSender
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.headers import read_headers, write_headers
from feedsieve.streams.kafka.replay import replay
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.kafka.topics import TOPICS, full_name, topics_in_use
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.monitoring.trouble import Trouble
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.tables.memory import MemoryTables
from feedsieve.streams.timing import now_ms
from feedsieve.streams.worker.spans import with_spans
from tests.fakes.kafka import Log
from tests.support import HOUR, NOW, ids, post, request, settings_with

TIMEOUT = 5
BASELINE, SCORED = ([1, 2], ["scorer"]), ([2, 1], [])


def settings_for(timeout=TIMEOUT, hops="memory"):
    scoring = {"outside_timeout_seconds": timeout}
    return settings_with(scorer="external", scoring=scoring, kafka={"partitions": 2}, worker={"hops": hops})


class Claims(dict):
    """In place of the table in Redis, which tests/e2e/test_late_scorer.py tries."""

    is_down = False

    async def first(self, digest, asker, proposed):
        if self.is_down:
            raise UnavailableError("Redis is down")
        return self.setdefault(digest, proposed) if proposed else self.get(digest)


class Pipeline:
    def __init__(self, session):
        self.session, self.kafka, self.settings = session, session.kafka, session.settings
        self.claims, self.tables, self.tasks, self.members = Claims(), MemoryTables(self.settings), [], {}

    def start(self, names=("pre-scoring", "visibility", "conversation", "stand-in"), send=None, spans=None):
        session, settings = self.session, self.settings
        stages = Stages(settings, session.codec, self.tables)
        stages.by_name.update(with_spans(stages.by_name, spans) if spans else {})
        self.metrics = metrics = Metrics(settings, list(stages.about), Counter())
        letters, first = DeadLetterWriter(session, metrics), FirstScores(self.claims, metrics)
        send = send or session.publisher.send
        line = MainLine(stages, session, TraceSender(session, metrics), metrics, None, send, letters.write)
        outcomes = session.registry, letters, metrics, Trouble()
        for name in [one for one in names if input_of(one) in topics_in_use(settings)]:
            if name == "stand-in":
                handle = never_losing(name, first.unless_scored(partial(line.run, ["scorer"])), *outcomes)
                member = consumer.DueConsumer(self.kafka, settings, session.codec, handle)
            else:
                work = partial(line.run, route_from(name, settings))
                handle = never_losing(name, first.only_the_first(work) if name == "visibility" else work, *outcomes)
                member = Consumer(self.kafka, settings, name, input_of(name), 4, handle)
            self.members[name] = member
            self.tasks.append(asyncio.create_task(member.run(asyncio.Event())))

    async def kill(self):
        tasks, self.tasks = self.tasks, []
        for task in tasks:
            task.cancel()
        for ending in await asyncio.gather(*tasks, return_exceptions=True):
            if isinstance(ending, Exception):
                raise ending

    async def send(self, body=None, headers=None, **options):
        """Gives the request's message on `scoring`."""
        body = body or request(1, 2)
        message, key = self.session.codec.encode_document("request", body)[0], body["request_id"].encode()
        await self.session.publisher.send("candidates", key, message, headers, **options)
        await sleep(0.1)
        return [one for one in self.records("scoring") if one.key == key][-1]

    async def answer(self, record, scores=(1.0, 2.0), **options):
        scored = self.session.codec.encode("scored", {"request": record.value, "scores": list(scores)})
        await self.session.publisher.send("scored", record.key, scored, **options)
        await sleep(0.1)

    def logs(self, topic):
        return self.kafka.topics[full_name(self.settings, topic)].logs

    def records(self, topic):
        return sorted((one for log in self.logs(topic) for one in log.records), key=lambda one: one.timestamp_ms)

    def read(self, topic):
        return [self.session.codec.decode(TOPICS[topic].kind, one.value) for one in self.records(topic)]

    def pages(self):
        return [(ids(feed), feed["degraded"]) for feed in self.read("feeds")]

    def count(self, source, fate):
        labels = {"source": source, "fate": fate}
        return self.metrics.registry.get_sample_value("feedsieve_outside_scores_total", labels)


@pytest.fixture(params=["memory", "topics"])
async def pipeline(kafka, request):
    async with open_session(settings_for(hops=request.param), kafka=kafka) as session:
        yield (pipeline := Pipeline(session))
        await pipeline.kill()


async def test_scores_in_time_make_the_only_feed(pipeline):
    pipeline.start()
    record = await pipeline.send()
    await sleep(TIMEOUT - 1)
    await pipeline.answer(record)
    await sleep(TIMEOUT)
    assert (pipeline.pages(), len(pipeline.records("scored"))) == ([SCORED], 1)
    assert (pipeline.count("scorer", "used"), pipeline.count("baseline", "used")) == (1, 0)


async def test_the_baseline_stands_in_when_due_and_late_scores_serve_nothing(pipeline):
    pipeline.start()
    record = await pipeline.send(request(1, 2, limit=1))
    await sleep(TIMEOUT - 0.5)
    assert pipeline.pages() == []
    await sleep(0.5)
    await pipeline.answer(record)
    await pipeline.answer(await pipeline.send(request(1, 2, is_bottom_request=True)), [1.0])
    assert pipeline.pages() == [([1], ["scorer"]), ([2], [])]
    assert (pipeline.count("baseline", "used"), pipeline.count("scorer", "dropped")) == (1, 1)


async def test_a_message_that_is_not_needed_makes_no_span(pipeline):
    provider, exporter = TracerProvider(shutdown_on_exit=False), InMemorySpanExporter()
    provider.add_span_processor(SimpleSpanProcessor(exporter))
    pipeline.start(spans=provider)
    await pipeline.answer(record := await pipeline.send())
    await pipeline.answer(record)
    await sleep(TIMEOUT)
    assert [span.name for span in exporter.get_finished_spans()] == ["pre-scoring", "visibility", "conversation"]


async def test_a_feed_from_the_baseline_keeps_its_string_ids_call_and_filters(pipeline):
    pipeline.start()
    posts = [post(n, author_id="did:a", labels=["spam"] * (n == 2)) | {"tweet_id": f"at://{n}"} for n in (1, 2, 3)]
    await pipeline.send(request(*posts, user_id="did:viewer"), write_headers(1, None, "0123456789abcdef"))
    await sleep(TIMEOUT)
    assert pipeline.pages() == [(["at://1", "at://3"], ["scorer"])]
    assert pipeline.read("feeds")[0]["user_id"] == "did:viewer"
    assert read_headers(pipeline.records("feeds")[0].headers)[3] == "0123456789abcdef"


@pytest.mark.parametrize("viewer", [9, "did:viewer"])
async def test_both_stages_name_a_claim_alike(pipeline, viewer):
    pipeline.start()
    await pipeline.answer(await pipeline.send(request(1, 2, user_id=viewer)))
    await sleep(TIMEOUT)
    assert len(pipeline.records("scored")) == 1


async def test_a_worker_that_is_killed_meanwhile_loses_neither_the_request_nor_its_time(pipeline):
    pipeline.start()
    await pipeline.send()
    await sleep(3)
    await pipeline.kill()
    pipeline.start()
    await sleep(TIMEOUT - 3.5)
    assert pipeline.pages() == []
    await sleep(0.5)
    assert pipeline.pages() == [BASELINE]


@pytest.mark.parametrize("first", ["scorer", "baseline"])
async def test_the_winner_still_makes_its_feed_after_a_crash(pipeline, first):
    async def hangs_after_scoring(topic, *message):
        await (pipeline.session.publisher.send(topic, *message) if topic.startswith("scor") else sleep(1000))

    pipeline.start(send=hangs_after_scoring)
    record = await pipeline.send()
    await (pipeline.answer(record) if first == "scorer" else sleep(TIMEOUT))
    assert (len(pipeline.claims), pipeline.pages()) == (1, [])
    await pipeline.kill()
    await pipeline.answer(record, [3.0, 3.5], partition=0)
    await pipeline.answer(record, [3.0, 3.5], partition=1)
    pipeline.start()
    await sleep(2 * TIMEOUT)
    assert pipeline.pages() == [SCORED if first == "scorer" else BASELINE]
    assert pipeline.read("feeds")[0]["posts"][0]["score"] != 3.5


async def test_another_worker_drops_late_scores_too(pipeline):
    pipeline.start()
    record = await pipeline.send()
    await sleep(TIMEOUT + 2)
    await pipeline.kill()
    pipeline.start()
    await pipeline.answer(record)
    assert (pipeline.pages(), pipeline.count("scorer", "dropped")) == ([BASELINE], 1)


@pytest.mark.parametrize("is_late", [False, True])
async def test_while_redis_is_down_each_request_still_gets_one_feed(pipeline, is_late):
    pipeline.claims.is_down = True
    pipeline.start(["stand-in"])
    pipeline.start(["pre-scoring", "visibility", "conversation"])
    record = await pipeline.send()
    await sleep(TIMEOUT * is_late)
    await pipeline.answer(record)
    await sleep(TIMEOUT)
    pipeline.claims.is_down = False
    await pipeline.answer(record)
    assert pipeline.pages() == [BASELINE if is_late else SCORED]
    assert [answer.offset for answer in pipeline.claims.values()] == [0]


async def test_two_answers_side_by_side_make_one_feed_while_redis_is_down(pipeline):
    pipeline.claims.is_down = True
    pipeline.start(["pre-scoring"])
    record = await pipeline.send()
    await pipeline.answer(record)
    await pipeline.answer(record, [2.0, 1.0])
    pipeline.start(["visibility", "conversation"])
    await sleep(1)
    assert pipeline.pages() == [SCORED]


async def test_retries_replays_and_other_viewers_under_one_request_id_each_get_a_feed(pipeline):
    pipeline.start()
    body, calls = request(1, 2), [write_headers(1, None, digit * 16) for digit in "ab"]
    for viewer, headers in ((9, None), (8, None), (9, calls[0]), (9, calls[1]), (9, write_headers(2, None))):
        await pipeline.send(body | {"user_id": viewer}, headers, timestamp_ms=NOW)
    await pipeline.send(body)
    await sleep(TIMEOUT)
    assert pipeline.pages() == [BASELINE] * 6


async def test_a_winner_that_became_a_dead_letter_can_be_replayed(pipeline):
    output = full_name(pipeline.settings, "feeds" if pipeline.settings.worker.hops == "memory" else "visible")
    pipeline.kafka.alter(output, max_message_bytes=10)
    pipeline.start()
    await pipeline.send()
    await sleep(TIMEOUT)
    pipeline.kafka.alter(output, max_message_bytes=10**6)
    (letter,) = pipeline.read("dead-letters")
    await replay(pipeline.session, letter)
    await sleep(TIMEOUT)
    assert (pipeline.pages(), pipeline.read("feeds")[0]["attempt"]) == ([BASELINE], 2)


async def test_scores_that_cannot_be_used_claim_nothing(pipeline):
    pipeline.start()
    await pipeline.answer(await pipeline.send(), [1.0])
    await sleep(TIMEOUT)
    assert ([one["kind"] for one in pipeline.read("dead-letters")], pipeline.pages()) == (["bad_input"], [BASELINE])


@pytest.mark.parametrize("room", [2**26, 3000])
async def test_steady_traffic_on_every_partition_is_answered_on_time_and_is_no_lag(pipeline, monkeypatch, room):
    monkeypatch.setattr(consumer, "_MAX_WAITING_BYTES", room)
    pipeline.start()
    for _ in range(30):
        await pipeline.send()
    member = pipeline.members["stand-in"]
    has_read_all = member.places() == dict(enumerate(log.end for log in pipeline.logs("scoring")))
    assert (has_read_all, sum(member.positions().values())) == (room > 3000, 0)
    await sleep(2 * TIMEOUT)
    sent = {one.key: one.timestamp_ms for one in pipeline.records("scoring")}
    waits = [(one.timestamp_ms - sent[one.key]) / 1000 for one in pipeline.records("feeds")]
    assert len(waits) == 30 and TIMEOUT <= min(waits) <= max(waits) < (TIMEOUT + 0.1 if room > 3000 else 2 * TIMEOUT)


async def test_switching_it_on_neither_redoes_nor_reads_old_requests(pipeline, monkeypatch):
    def ten_at_a_time(log, partition, place):
        run = read_from(log, partition, place)
        cut = run.records[:10]
        return run._replace(end=cut[-1].offset + 1, records=cut, is_last=False) if len(run.records) > 10 else run

    read_from, codec = Log.read_from, pipeline.session.codec
    monkeypatch.setattr(Log, "read_from", ten_at_a_time)
    switched_off = Stages(settings_for(timeout=0), codec, pipeline.tables)
    old = (await switched_off.pre_scoring(Incoming(codec.encode_document("request", request(1))[0], NOW))).value
    for age_ms in [2 * HOUR] * 200 + [1000]:
        await pipeline.session.publisher.send("scoring", b"old", old, timestamp_ms=now_ms() - age_ms, partition=0)
    pipeline.start()
    await pipeline.send()
    await sleep(TIMEOUT + 2)
    assert pipeline.pages() == [BASELINE]
    assert pipeline.metrics.registry.get_sample_value("feedsieve_messages_total", {"stage": "stand-in"}) == 12
    assert pipeline.members["stand-in"].positions()[0] == pipeline.logs("scoring")[0].end


async def test_a_stage_that_was_not_run_for_long_still_answers_what_waited(pipeline):
    pipeline.start(["pre-scoring", "visibility", "conversation"])
    await pipeline.send()
    await sleep(120)
    pipeline.start(["stand-in"])
    await sleep(1)
    assert pipeline.pages() == [BASELINE]


async def test_while_it_is_off_there_is_no_stage_and_no_claim(kafka):
    settings = settings_for(timeout=0)
    assert "stand-in" not in choose_stages(settings, ()) and "stand-in" in choose_stages(settings_for(), ())
    with pytest.raises(SettingsError, match="outside_timeout_seconds = 0"):
        choose_stages(settings, ["stand-in"])
    async with open_session(settings, kafka=kafka) as session:
        pipeline = Pipeline(session)
        pipeline.start(["pre-scoring", "visibility"])
        await pipeline.answer(await pipeline.send())
        await pipeline.kill()
    assert (pipeline.pages(), pipeline.claims) == ([SCORED], {})


def test_a_timeout_that_cannot_take_effect_gets_a_notice():
    scoring = {"outside_timeout_seconds": 30}
    assert idle_settings(settings_with(scorer="external", scoring=scoring)) == []
    assert 'not "external"' in idle_settings(settings_with(scoring=scoring))[0]
    assert "HTTP calls" in idle_settings(settings_with(scorer="external", scoring=scoring, api={"enabled": True}))[0]
