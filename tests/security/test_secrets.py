"""No secret, post text or muted word is printed, whatever goes wrong."""

import base64
import signal
from urllib.parse import quote

import aiohttp
import pytest
from click.testing import CliRunner

from feedsieve.cli.main import main
from feedsieve.config import SettingsError, load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.client import Client
from tests.interop.librdkafka import Topics
from tests.interop.registry import Gateway
from tests.interop.support import sample_request
from tests.security.secured_servers import REDIS_PASSWORD
from tests.security.support import run_command

# Every secret in these tests has this word in it.
MARK = "hush"
REGISTRY_LOGIN = "reader:registry-hush"
SERVICE_LOGIN = "caller:service-hush"
WEB_TOKEN = "web-hush"


@pytest.fixture
def registry(apicurio):
    with Gateway(apicurio, REGISTRY_LOGIN) as registry:
        yield registry


@pytest.fixture
def secret_variables(variables, kafka, redis, registry):
    """Every secret that can be set. The two services are at the gateway, which refuses their login."""
    return {
        **variables,
        **kafka.variables("SASLTLS", "SCRAM-SHA-512"),
        "FEEDSIEVE_REDIS_URL": f"rediss://:{quote(REDIS_PASSWORD, safe='')}@{redis.tls_address}/0",
        "FEEDSIEVE_SCHEMAS_REGISTRY_URL": f"http://{REGISTRY_LOGIN}@{registry.address}",
        "FEEDSIEVE_VISIBILITY_SERVICE_URL": f"http://{SERVICE_LOGIN}@{registry.address}/judge?key=query-hush",
        "FEEDSIEVE_AUTHORS_SOURCE_URL": f"http://{SERVICE_LOGIN}@{registry.address}/path-hush",
        "FEEDSIEVE_FILTERS_AUTHOR_GATE_BLOCKED_COUNTRIES": "AQ",
        "FEEDSIEVE_WEB_TOKEN": WEB_TOKEN,
        "FEEDSIEVE_LOGGING_LEVEL": "debug",
        "FEEDSIEVE_WORKER_DRAIN_SECONDS": "0.2",
    }


def assert_no_secret(text):
    assert MARK not in text
    for login in (REGISTRY_LOGIN, SERVICE_LOGIN):
        assert base64.b64encode(login.encode()).decode() not in text


async def what_the_web_server_says(worker):
    """To a visitor with the token, and to one with a wrong token."""
    answers = {}
    async with aiohttp.ClientSession(worker.url) as web:
        for path in ("/readyz", "/metrics", f"/api/funnel?token={WEB_TOKEN}", "/api/funnel?token=wrong-hush"):
            async with web.get(path) as response:
                answers[path] = (response.status, await response.text())
    assert [status for status, _ in answers.values()] == [503, 200, 200, 401]
    return "\n".join(text for _, text in answers.values())


async def test_a_worker_at_debug_level_tells_none_while_every_service_fails(
    secret_variables, kafka, redis, registry, tmp_path
):
    topics = Topics(secret_variables | {"FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS": kafka.address})
    with WorkerProcess(secret_variables, tmp_path / "worker.log") as worker:
        async with Client(load_settings(environ=secret_variables)) as client:
            assert (await client.request(sample_request("first")))["degraded"] == ["author_gate", "vf"]
            redis.stop(signal.SIGKILL)
            assert "previously_seen_posts" in (await client.request(sample_request("second")))["degraded"]
        topics.write("candidates", "cut-off", '{"candidates": [{"text": "Sunrise from the ferry')
        cut_off = topics.read("dead-letters", "cut-off")
        registry.outage = "hang up"
        topics.write("candidates", "waiting", b"\0\1\2\3\4")
        worker.wait_until(lambda: "cannot reach the schema registry" in worker.output())
        served = await what_the_web_server_says(worker)
        registry.outage = None
    log = worker.output()

    for event in (
        "pre-scoring kept 2",
        "bad input in pre-scoring",
        f"the author source at {registry.address} answered 401",
        f"the visibility service at {registry.address} answered 401",
        f"cannot reach Redis at {redis.tls_address}",
    ):
        assert event in log
    assert_no_secret(log)
    assert_no_secret(served)
    assert_no_secret(topics.read("dead-letters", "first").decode(errors="replace"))
    for private in ("ferry", "café", "caf\\", "blocked author"):
        assert private not in log
    # Where docs/operating/security.md says that private data does go.
    assert b"Sunrise from the ferry" in cut_off
    trace = topics.read("traces", "first")
    assert ("café".encode() in trace, b"Meet me" in trace) == (True, False)


def test_a_wrong_registry_password_is_one_line_without_it(secret_variables, registry):
    wrong = {"FEEDSIEVE_SCHEMAS_REGISTRY_URL": f"http://reader:wrong-hush@{registry.address}"}
    subject = f"{secret_variables['FEEDSIEVE_KAFKA_TOPIC_PREFIX']}candidates-value"

    status, output = run_command(secret_variables | wrong | {"FEEDSIEVE_LOGGING_LEVEL": "warning"}, "worker")

    assert_no_secret(output)
    cause = f"the schema registry at {registry.address} answered 401"
    assert (status, output) == (2, f"feedsieve: schemas.registry_url: cannot register {subject}: {cause}\n")


def test_printed_settings_hold_none(secret_variables):
    settings = load_settings(environ=secret_variables)

    assert settings.web.token.get_secret_value() == WEB_TOKEN
    for text in (repr(settings), str(settings), repr(settings.kafka.model_dump()), settings.redis.model_dump_json()):
        assert_no_secret(text)


def test_help_holds_none(secret_variables):
    for command in ([], *([name] for name in main.list_commands(None))):
        result = CliRunner().invoke(main, [*command, "--help"], env=secret_variables)

        assert (result.exit_code, result.output[:16]) == (0, "Usage: feedsieve")
        assert_no_secret(result.output)


@pytest.mark.parametrize(
    ("variable", "value", "named"),
    [
        ("KAFKA_SASL_PASSWORD", "hush", "kafka: sasl_mechanism, sasl_username and sasl_password go together"),
        ("KAFKA_SASL_PASWORD", "hush", "did you mean 'FEEDSIEVE_KAFKA_SASL_PASSWORD'?"),
        ("KAFKA_SASL_MECHANISM", "hush", "kafka.sasl_mechanism"),
        ("KAFKA_BOOTSTRAP_SERVERS", "user:hush@127.0.0.1:1", "kafka.bootstrap_servers"),
        ("REDIS_URL", "http://:hush@127.0.0.1:1", "redis.url"),
        ("REDIS_URL", "redis://user:hush/not-encoded@127.0.0.1:1", "redis.url"),
        ("SCHEMAS_REGISTRY_URL", "user:hush@127.0.0.1:1", "schemas.registry_url"),
        ("VISIBILITY_SERVICE_URL", "http://user:hush#1@127.0.0.1:1", "visibility.service_url"),
        ("AUTHORS_SOURCE_URL", "http://user:hush@[127.0.0.1", "authors.source_url"),
    ],
)
def test_a_wrong_variable_is_named_but_not_quoted(variable, value, named):
    with pytest.raises(SettingsError) as raised:
        load_settings(environ={f"FEEDSIEVE_{variable}": value})

    assert named in str(raised.value)
    assert_no_secret(str(raised.value))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("[web]\ntoken = hush", "line 2"),
        ('[web]\ntoken = ["hush"]', "web.token"),
        ('[redis]\npasword = "hush"', "did you mean 'password'?"),
        ('redis = "redis://:hush@127.0.0.1:1"', "expected a [redis] section"),
    ],
)
def test_a_wrong_file_is_named_but_not_quoted(tmp_path, text, named):
    (tmp_path / "settings.toml").write_text(f"{text}\n")

    with pytest.raises(SettingsError) as raised:
        load_settings(tmp_path / "settings.toml", environ={})

    assert named in str(raised.value)
    assert_no_secret(str(raised.value))
