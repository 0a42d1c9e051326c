"""What waits and is tried again, what becomes a dead letter, and what the probes say. On the fake Kafka and clock."""

import asyncio
from asyncio import sleep

import pytest

from feedsieve.schemas import BadInputError
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.interface import RefusedError
from feedsieve.streams.kafka.topics import full_name
from feedsieve.streams.sources.guard import Guard
from feedsieve.streams.worker.health import Health
from feedsieve.streams.worker.lag import LagMeter
from tests.support import NOW


def raising(error):
    async def work(*_):
        raise error

    return work


@pytest.fixture
async def in_background():
    tasks = []
    yield lambda work: tasks.append(asyncio.create_task(work))
    for task in tasks:
        assert task.cancel(), task.exception()


async def test_a_message_waits_out_an_outage_of_any_length(stage, clock, caplog):
    async def work(_):
        if clock() < 120:
            raise UnavailableError("Redis is away")

    await stage.send([0])
    worker = stage.start(work)
    await sleep(119)
    assert (stage.committed(), worker.waiting.problem) == (0, "visibility waits: Redis is away")
    assert caplog.text.count("Redis is away") == 24
    await sleep(3)
    assert (stage.done, stage.committed(), worker.waiting.problem, stage.dead_letters()) == ([0], 1, None, [])


@pytest.mark.parametrize(
    ("error", "kind"),
    [(BadInputError("no"), "bad_input"), (RefusedError("no"), "refused"), (KeyError(), "stage_failed")],
)
async def test_any_other_error_is_a_letter_at_the_first_try(stage, error, kind):
    await stage.send([0])
    stage.start(raising(error))
    await sleep(2)
    assert [(one["kind"], one["offset"], one["original"]) for one in stage.dead_letters()] == [(kind, 0, b"body")]
    assert (stage.begun, stage.committed()) == ([0], 1)


async def test_a_message_is_not_committed_until_kafka_takes_its_letter(stage, kafka, session):
    kafka.alter(letters := full_name(session.settings, "dead-letters"), max_message_bytes=10)
    await stage.send([0])
    worker = stage.start(raising(BadInputError("no")))
    await sleep(60)
    assert (stage.committed(), worker.letters.trouble.problem) == (0, "Kafka refuses dead letters")
    kafka.alter(letters, max_message_bytes=10_000)
    await sleep(3)
    assert (stage.committed(), worker.letters.trouble.problem) == (1, None)
    assert stage.dead_letters()[-1]["original"] == b"body"


async def test_a_request_expires_unless_it_is_a_replay_or_its_time_is_in_another_unit(stage):
    await stage.send([0])
    await stage.send([1], headers=[("feedsieve-attempt", b"2")])
    await stage.send([2], timestamp_ms=NOW // 1000)
    await sleep(2)
    await stage.send([3])
    await sleep(stage.session.settings.worker.max_wait_seconds - 1)
    stage.start()
    await sleep(2)
    assert [(one["kind"], one["key"], one["original"]) for one in stage.dead_letters()] == [("expired", b"0", None)]
    assert stage.done == [1, 2, 3]


async def test_a_send_waits_for_kafka_and_is_written_once(session, kafka):
    kafka.is_away = True
    sending = asyncio.create_task(session.publisher.send("feeds", b"key", b"feed", partition=0))
    await sleep(60)
    assert "cannot write to" in session.publisher.trouble.problem
    kafka.is_away = False
    assert ((await sending).offset, session.publisher.trouble.problem) == (0, None)


async def test_of_many_sends_only_the_refused_one_is_left_out(session, kafka):
    kafka.alter(traces := full_name(session.settings, "traces"), max_message_bytes=1000)
    assert await session.publisher.send_all("traces", [(b"key", bytes(size), []) for size in (1, 1000, 2)]) == 2
    assert [len(one.value) for log in kafka.topics[traces].logs for one in log.records] == [1, 2]


async def test_a_service_that_keeps_failing_is_tried_once_a_second_until_it_is_back(clock):
    tried_at = []

    async def attempt():
        tried_at.append(clock())
        if clock() < 3:
            raise OSError
        return "back"

    guard, answers = Guard("the service", timeout_seconds=1), []
    for _ in range(32):
        answers += await asyncio.gather(guard.call(attempt), return_exceptions=True)
        await sleep(0.15)
    assert tried_at[:9] == pytest.approx([0, 0.15, 0.3, 0.45, 0.6, 1.65, 2.7, 3.75, 3.9])
    assert list(map(str, answers)) == ["the service raised OSError"] * 25 + ["back"] * 7


async def test_a_service_that_hangs_costs_a_timeout_and_a_pause_for_each_retry(clock):
    with pytest.raises(UnavailableError, match="the service gave no answer in 2 s"):
        await Guard("the service", timeout_seconds=2, retries=2).call(lambda: sleep(1000))
    assert clock() == pytest.approx(3 * 2 + 0.05 + 0.1)


@pytest.mark.parametrize(("work", "is_alive"), [(lambda _: sleep(1000), False), (raising(UnavailableError()), True)])
async def test_a_worker_asks_for_a_restart_when_it_is_stuck_and_not_when_it_waits(stage, in_background, work, is_alive):
    settings, worker = stage.session.settings.worker, stage.start(work)
    health = Health(settings, [worker.member], [worker.waiting], asyncio.Event())
    in_background(health.run())
    await sleep(1)
    assert health.not_ready() == []
    await stage.send([0])
    await sleep(settings.stuck_seconds - 1)
    assert health.not_alive() == []
    await sleep(2)
    assert (not health.not_alive(), len(health.not_ready())) == (is_alive, 1)


async def test_the_lag_meter_counts_names_an_outage_that_lasts_and_makes_a_deleted_topic(stage, kafka, in_background):
    settings, worker = stage.session.settings, stage.start(lambda number: sleep(1000 if number == 2 else 0))
    meter = LagMeter(kafka, settings, [worker.member], worker.metrics)
    in_background(meter.run())
    await stage.send(range(7))
    await sleep(3)
    assert worker.metrics.registry.get_sample_value("feedsieve_consumer_lag", {"stage": "visibility"}) == 5
    kafka.is_away = True
    await sleep(2.9)
    assert meter.problem is None
    await sleep(3)
    assert meter.problem.startswith("cannot reach Kafka")
    kafka.is_away = False
    kafka.delete(labels := full_name(settings, "labels"))
    await sleep(3)
    assert (meter.problem, kafka.topics[labels].config["cleanup.policy"]) == (None, "compact")
