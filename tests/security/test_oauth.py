"""OAUTHBEARER with a user's token provider, against a real Kafka."""

import asyncio

import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.client import Client, UnavailableError
from feedsieve.streams.kafka.librdkafka.cluster import open_cluster
from tests.interop.support import EXPECTED_IDS, sample_request
from tests.security.support import run_command
from tests.security.token_providers import BRIEF_SECONDS, HEADER, lasting
from tests.support import ROOT, eventually, ids


def logging_in(kafka, provider):
    path = f"tests.security.token_providers:{provider}"
    return kafka.variables("SASLTLS", "OAUTHBEARER", sasl_token_provider=path) | {"PYTHONPATH": str(ROOT)}


async def test_a_worker_and_a_client_outlive_their_tokens_and_an_outage_of_the_provider(
    kafka, variables, tmp_path, monkeypatch
):
    monkeypatch.setenv("PROVIDER_IS_DOWN", str(is_down := tmp_path / "is-down"))
    variables |= logging_in(kafka, "brief") | {"FEEDSIEVE_LOGGING_LEVEL": "debug"}
    with WorkerProcess(variables, tmp_path / "worker.log") as worker:
        async with Client(load_settings(environ=variables)) as client:
            assert ids(await client.request(sample_request("first"), timeout=60)) == EXPECTED_IDS
            is_down.touch()
            await eventually(lambda: "kafka.sasl_token_provider raised ConnectionError" in worker.output())
            await asyncio.sleep(BRIEF_SECONDS)
            waiting = asyncio.create_task(client.request(sample_request("second"), timeout=60))
            assert not (await asyncio.wait([waiting], timeout=0.5))[0]  # so the broker does end their sessions
            is_down.unlink()
            assert ids(await waiting) == EXPECTED_IDS
            assert await anext(client.feeds(from_start=True))
    assert [secret for secret in (HEADER, "hush") if secret in worker.output()] == []


@pytest.mark.parametrize("connect", [Client, open_cluster])
async def test_a_provider_may_be_async_and_give_extensions(kafka, variables, connect):
    async with connect(load_settings(environ=variables | logging_in(kafka, "lasting"))):
        pass


async def test_a_command_logs_in_with_the_example(kafka, variables, tmp_path):
    (tmp_path / "token").write_text((await lasting())[0] + "\n")
    variables |= kafka.variables("SASLTLS", "OAUTHBEARER", sasl_token_provider="examples.token_provider:from_file")
    variables |= {"PYTHONPATH": str(ROOT), "KAFKA_TOKEN_FILE": str(tmp_path / "token")}
    status, output = run_command(variables, "send", str(ROOT / "examples/request.json"))
    assert (status, output.splitlines()[-1]) == (0, "Sent 1 request.")


@pytest.mark.parametrize("connect", [Client, open_cluster])
@pytest.mark.parametrize(
    ("provider", "error", "words"),
    [
        ("out_of_scope", UnavailableError, "it refused the token: check kafka.sasl_token_provider"),
        ("raises", UnavailableError, r"kafka.sasl_token_provider raised ConnectionError at .*token_providers.py:\d+$"),
        ("hangs", UnavailableError, "kafka.sasl_token_provider gave no token in 0.5 s"),
        ("only_the_token", SettingsError, r"it must return \(token, expires_at_ms\)"),
        ("in_seconds", SettingsError, "expires_at_ms must lie ahead, in Unix milliseconds"),
        ("with_its_scheme", SettingsError, "has a space"),
        ("with_a_bad_extension", SettingsError, "an extension needs a name"),
        ("missing", SettingsError, "kafka.sasl_token_provider: cannot import"),
        ("HEADER", SettingsError, "is not a function"),
    ],
)
async def test_a_bad_provider_is_named_and_not_quoted(kafka, connect, provider, error, words):
    settings = load_settings(environ=logging_in(kafka, provider) | {"FEEDSIEVE_KAFKA_TIMEOUT_SECONDS": "0.5"})
    with pytest.raises(error, match=words) as raised:
        async with connect(settings):
            pass
    assert [secret for secret in (HEADER, "hush") if secret in str(raised.value)] == []


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"sasl_mechanism": "OAUTHBEARER"}, "go together"),
        ({"sasl_token_provider": "a:b"}, "go together"),
        ({"sasl_mechanism": "OAUTHBEARER", "sasl_token_provider": "a:b", "sasl_password": "hush"}, "takes no"),
        ({"sasl_mechanism": "OAUTHBEARER", "sasl_token_provider": "hush.hush."}, "names a function"),
    ],
)
def test_settings_that_do_not_fit_are_refused(given, words):
    with pytest.raises(SettingsError, match=words) as raised:
        load_settings(overrides={"kafka": given}, environ={})
    assert "hush" not in str(raised.value)
