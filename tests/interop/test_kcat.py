"""JSON in and JSON out, with nothing but kcat."""

import json
import subprocess

import pytest

from tests.interop.support import EXPECTED_IDS, sample_request


@pytest.fixture(scope="module")
def worker_options():
    return {"FEEDSIEVE_KAFKA_FEEDS_FORMAT": "json"}


@pytest.fixture
def kcat(variables, worker):
    def run(mode, topic, *options, typed=""):
        servers, prefix = variables["FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS"], variables["FEEDSIEVE_KAFKA_TOPIC_PREFIX"]
        command = ["kcat", "-b", servers, mode, "-t", prefix + topic, *options]
        return subprocess.run(command, input=typed, stdout=subprocess.PIPE, text=True, timeout=60, check=True).stdout

    return run


def test_a_typed_request_gives_a_feed_even_after_a_mistyped_one(kcat):
    kcat("-P", "candidates", typed='{"request_id": "mistyped", "user_id": 7, "candidate": []}\n')
    kcat("-P", "candidates", typed=json.dumps(sample_request("typed"), ensure_ascii=False) + "\n")

    key, _, value = kcat("-C", "feeds", "-c", "1", "-K", " ").partition(" ")

    feed = json.loads(value)
    assert (key, feed["request_id"], feed["user_id"], feed["degraded"]) == ("typed", "typed", "7", [])
    assert [post["tweet_id"] for post in feed["posts"]] == [str(tweet_id) for tweet_id in EXPECTED_IDS]
    assert kcat("-C", "dead-letters", "-c", "1", "-f", "%o") == "0"
