"""The pytest fixtures take a user's settings, and leave out their servers."""

import pytest

from feedsieve.sandbox import Services
from feedsieve.streams.kafka.topics import full_name
from tests.support import ids, request

PRODUCTION = """
[kafka]
bootstrap_servers = "kafka.example:9093"
tls = true
replication_factor = 3
feeds_format = "json"
sasl_mechanism = "PLAIN"
sasl_username = "feedsieve"
sasl_password = "secret"

[kafka.topics]
dead-letters = "live.failures"

[kafka.properties]
ssl.key.password = "secret"

[redis]
password = "secret"
key_prefix = "live."

[schemas]
registry_url = "https://registry.example"

[web]
host = "0.0.0.0"
allowed_hosts = ["feed.example"]

[filters.odd]
path = "tests.plugins:KeepsOdd"
"""


@pytest.fixture
def feedsieve_services():
    return Services("127.0.0.1:1", "redis://127.0.0.1:2")


@pytest.fixture(autouse=True)
def their_settings(tmp_path, monkeypatch):
    (tmp_path / "feedsieve.toml").write_text(PRODUCTION)
    monkeypatch.setenv("FEEDSIEVE_CONFIG", str(tmp_path / "feedsieve.toml"))
    monkeypatch.setenv("FEEDSIEVE_SELECTION_FEED_SIZE", "2")
    monkeypatch.setenv("FEEDSIEVE_REDIS__URL", "redis://redis.example")


def test_the_pipeline_has_their_filters(feedsieve_pipeline):
    assert ids(feedsieve_pipeline.run(request(1, 2, 3, 5)).feed) == [1, 3]


def test_a_worker_has_their_filters_and_reaches_none_of_their_servers(feedsieve_settings):
    kafka, redis, rules = feedsieve_settings.kafka, feedsieve_settings.redis, feedsieve_settings.rules[None]
    assert ("odd" in rules.filters, rules.selection.feed_size, kafka.feeds_format) == (True, 2, "json")
    assert (kafka.bootstrap_servers, kafka.tls, kafka.sasl_mechanism) == ("127.0.0.1:1", False, "")
    assert full_name(feedsieve_settings, "dead-letters") == f"{kafka.topic_prefix}dead-letters"
    assert kafka.properties == {}
    assert (redis.url.get_secret_value(), bool(redis.password), redis.key_prefix) == ("redis://127.0.0.1:2", False, "")
    assert (bool(feedsieve_settings.schemas.registry_url), feedsieve_settings.web.host) == (False, "127.0.0.1")
