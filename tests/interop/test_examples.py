"""The producer, the outside scorer and the feed consumer, run as a user runs them."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.processes import Process
from feedsieve.streams.client import Client
from tests.interop.librdkafka import Topics
from tests.interop.support import sample_request, wait_for
from tests.support import EXAMPLES, own_topics
from tests.writers import EVERY_NEW_FIELD, POST


@pytest.fixture(scope="module")
def worker_options():
    return {"FEEDSIEVE_SCORER": "external"}


@contextlib.contextmanager
def running(name, variables, folder):
    process = Process(name, [sys.executable, str(EXAMPLES / name)], folder / f"{name}.log", os.environ | variables)
    process.launch()
    try:
        yield process
    finally:
        process.stop()


def produce(variables):
    command = [sys.executable, EXAMPLES / "producer.py"]
    return subprocess.check_output(command, env=os.environ | variables, text=True, timeout=60).strip()


@pytest.mark.parametrize("name", ["producer.py", "feed_consumer.py", "outside_scorer.py"])
def test_each_is_under_40_lines(name):
    assert len((EXAMPLES / name).read_text().splitlines()) < 40


def test_the_three_together_give_each_feed_once_in_the_scorers_order(variables, worker, tmp_path):
    topics = Topics(variables)
    with (
        running("outside_scorer.py", variables, tmp_path),
        running("feed_consumer.py", variables, tmp_path) as consumer,
    ):
        first = produce(variables)
        topics.write("feeds", first, topics.read("feeds", first))
        second = produce(variables)
        consumer.wait_until(lambda: second in consumer.output())
        wait_for(lambda: topics.committed("scorer", "scoring") == 2)

        assert consumer.stop(signal.SIGINT) == 0
    # The baseline scorer would put post 4 first.
    assert consumer.output() == f"'{first}' for viewer 7: [1, 4]\n'{second}' for viewer 7: [1, 4]\n"


async def test_the_scorer_reads_version_2(variables, worker, tmp_path):
    with running("outside_scorer.py", variables, tmp_path):
        async with Client(load_settings(environ=variables)) as client:
            feed = await client.request(EVERY_NEW_FIELD, timeout=60)
    assert [(post["tweet_id"], post["score"]) for post in feed["posts"]] == [(POST, 8.0)]


async def test_the_scorer_commits_nothing_when_its_output_is_refused(variables, tmp_path):
    variables = variables | own_topics()
    topics = Topics(variables)
    async with Client(load_settings(environ=variables)) as client:
        await client.send(sample_request("refused"))
    topics.write("scoring", "refused", topics.read("candidates", "refused"))
    topics.limit_message_size("scored", 100)

    with running("outside_scorer.py", variables, tmp_path) as scorer:
        wait_for(lambda: not scorer.is_running())

    assert "MessageSizeTooLargeError" in scorer.output()
    assert topics.committed("scorer", "scoring") == 0


async def test_the_scorer_reads_confluent_framing_too(variables, apicurio, tmp_path):
    variables = variables | own_topics() | {"FEEDSIEVE_SCHEMAS_REGISTRY_URL": apicurio.url}
    with WorkerProcess(variables, tmp_path / "worker.log"), running("outside_scorer.py", variables, tmp_path):
        async with Client(load_settings(environ=variables)) as client:
            feed = await client.request(sample_request("framed"), timeout=60)
            newer = await client.request(sample_request("newer") | {"user_id": "me"}, timeout=60)
    assert (newer["user_id"], newer["posts"]) == ("me", feed["posts"])

    assert [(post["tweet_id"], post["score"]) for post in feed["posts"]] == [(1, 22.0), (2**53 + 1, 13.0)]
