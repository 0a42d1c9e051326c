"""`feedsieve config check` and `show`."""

import json
import socket
import tomllib

import pytest
import tomli_w
from click.testing import CliRunner

from feedsieve.cli.main import main
from feedsieve.config import load_settings
from feedsieve.config.policy import DEFAULT_POLICY
from tests.plugins import Connected

SECRETS = """
scorer = "tests.plugins:ScoresAsTold"
scoring.options.key = "hush"
schemas.registry_url = "https://hush:hush@registry:8081"
visibility.service_url = "http://judge/hush?key=hush#hush"
authors.source_url = "http://user:12/hush@authors"
web.token = "hush"
api.token = "hush"
[redis]
url = "redis+sentinel://user:hush@one:1,two:2/main/3?password=hush"
password = "hush"
sentinel_password = "hush"
[kafka]
sasl_mechanism = "PLAIN"
sasl_username = "feeds"
sasl_password = "hush"
properties = { "client.id" = "hush", linger.ms = 5 }
[filters.options]
path = "tests.plugins:KeepsOdd"
options = { dsn = "hush", nested = { hush = ["hush"] }, when = 2026-01-01 }
[profiles.options.filters.options.options]
dsn = "hush too"
[profiles.options.filters.own]
path = "tests.plugins:KeepsOdd"
options.key = "hush"
"""


@pytest.fixture
def run(tmp_path):
    def run(command, text, **variables):
        (path := tmp_path / "feedsieve.toml").write_text(text)
        return CliRunner().invoke(main, [*command.split(), "--config", str(path)], env=variables)

    return run


def test_check_gives_the_digest_and_the_notices_and_connects_to_nothing(run, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address, opened = f"127.0.0.1:{server.getsockname()[1]}", len(Connected.events)
        text = f"""
            kafka = {{ bootstrap_servers = "{address}", properties = {{ "linger.ms" = 5 }} }}
            redis.url = "redis://{address}"
            schemas.registry_url = "http://{address}"
            selection.feed_size = 60
            filters.mine.path = "tests.plugins:Connected"
        """
        result = run("config check", text)
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()
    digest = load_settings(tmp_path / "feedsieve.toml").digest
    assert (result.exit_code, result.stdout) == (0, f"The settings are valid. Their digest is {digest}.\n")
    assert result.stderr == "feedsieve: notice: selection.feed_size: a page holds 50 posts, since top_k is the lesser\n"
    assert len(Connected.events) == opened


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("[selection", "not valid TOML"),
        ('profiles.arm.visibility.policy = "none.toml"', "cannot read"),
        ('visibility.policy = "feedsieve.toml"', "unknown key 'visibility'"),
        ('selection.feed_size = 60\nscorer = "nowhere:Scorer"', "scorer: cannot import"),
        ('profiles.arm.filters.mine.path = "nowhere:Mine"', "filters.mine.path: cannot import"),
        ('filters.mine = { path = "tests.plugins:KeepsOdd", after = "agge" }', "did you mean 'age'"),
        ('authors.source_class = "nowhere:Source"', "authors.source_class: cannot import"),
        ('kafka = { sasl_mechanism = "OAUTHBEARER", sasl_token_provider = "nowhere:token" }', "cannot import"),
        ('kafka.topics.feedz = "ours"', "did you mean 'feeds'"),
        ('kafka.properties."linger.mz" = 5', "kafka.properties"),
        ('kafka = { tls = true, ca_file = "feedsieve.toml" }', "ca_file"),
        ("kafka.feeds_version = 99", "the latest format version"),
        ('api.enabled = true\nweb.host = "0.0.0.0"', "api.token"),
    ],
)
def test_check_refuses_in_one_line_what_a_worker_would(run, text, problem):
    result = run("config check", text)
    (line,) = result.stderr.splitlines()
    assert (result.exit_code, result.stdout, problem in line) == (2, "", True), line


def test_show_hides_every_secret_and_keeps_the_addresses(run):
    as_toml, as_json = (run(command, SECRETS).stdout for command in ("config show", "config show --json"))
    assert "hush" not in as_toml + as_json
    assert (shown := tomllib.loads(as_toml)) == json.loads(as_json)
    assert shown["redis"]["url"] == "redis+sentinel://***@one:1,two:2/main/3?***"
    assert shown["schemas"]["registry_url"] == "https://***@registry:8081"
    assert shown["visibility"]["service_url"] == "http://judge/***?***"
    assert shown["kafka"]["properties"] == {"client.id": "***", "linger.ms": "***"}
    assert shown["profiles"]["options"]["filters"]["options"] == {"options": {"dsn": "***"}}


def test_what_show_prints_is_what_is_in_force(run, tmp_path):
    (tmp_path / "arm.toml").write_text(DEFAULT_POLICY.read_text().replace('spam = "drop"', 'spam = "warn"'))
    text = """
        filters.feed_rules.rules = [{ name = "thé \\" \\u001b", words = ["a"], author_ids = [1, "b"] }]
        [profiles.arm]
        share = 0.05
        visibility.policy = "arm.toml"
        selection.top_k = 30
    """
    variables = {"FEEDSIEVE_SELECTION_FEED_SIZE": "9"}
    shown = tomllib.loads(run("config show", text, **variables).stdout)
    assert shown["selection"]["feed_size"] == 9
    arm = shown["profiles"]["arm"]
    on_spam = [one.pop("policy")["labels"]["spam"]["timeline_home"]["hide"] for one in (shown, arm)]
    assert on_spam == ["drop", "warn"]
    assert arm == {"share": 0.05, "selection": {"top_k": 30}, "visibility": {"policy": str(tmp_path / "arm.toml")}}
    settings = load_settings(tmp_path / "feedsieve.toml", environ=variables)
    assert shown.pop("digest") == settings.digest
    (tmp_path / "again.toml").write_text(tomli_w.dumps(shown))
    assert load_settings(tmp_path / "again.toml") == settings
