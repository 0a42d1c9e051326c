"""TLS, client certificates, SASL and ACLs, against a real Kafka."""

import contextlib
import json

import pytest
from confluent_kafka.admin import AclOperation, ResourceType

from feedsieve.config import SettingsError, load_settings
from feedsieve.schemas import BadInputError
from feedsieve.streams.client import Client, UnavailableError
from tests.interop.librdkafka import Topics
from tests.interop.support import sample_request
from tests.security.secured_servers import KEY_PASSPHRASE
from tests.security.support import assert_serves_a_feed, run_command

WRONG_PASSWORD = "the user name or password is wrong: check kafka.sasl_username and kafka.sasl_password"
NOT_TRUSTED = "its certificate is not trusted (unable to get local issuer certificate): check kafka.ca_file"
BROKEN_OFF = "it broke off the handshake: check kafka.tls, kafka.cert_file and kafka.sasl_mechanism"
NO_TLS = {"FEEDSIEVE_KAFKA_TLS": "false", "FEEDSIEVE_KAFKA_CA_FILE": ""}


async def refusal(variables):
    """What follows the address in the client's error."""
    with pytest.raises(UnavailableError) as raised:
        async with Client(load_settings(environ=variables)):
            pass
    start, _, advice = str(raised.value).partition("; ")
    assert start == f"cannot reach Kafka at {variables['FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS']}"
    return advice


# The workers in test_redis.py use TLS alone, and the one in test_secrets.py uses SCRAM-SHA-512.
@pytest.mark.parametrize(
    ("listener", "mechanism"),
    [("MUTUAL", None), ("SASLTLS", "PLAIN"), ("SASL", "SCRAM-SHA-256")],
)
async def test_a_worker_and_a_client_get_through(kafka, variables, tmp_path, listener, mechanism):
    await assert_serves_a_feed(variables | NO_TLS | kafka.variables(listener, mechanism), tmp_path)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
async def test_a_wrong_password_is_named(kafka, mechanism):
    assert await refusal(kafka.variables("SASLTLS", mechanism, sasl_password="a guess")) == WRONG_PASSWORD


async def test_a_mechanism_that_is_not_offered_is_named(kafka):
    advice = await refusal(kafka.variables("SASL", "SCRAM-SHA-512"))

    assert advice == "it does not offer SCRAM-SHA-512: check kafka.sasl_mechanism"


async def test_a_broker_that_another_authority_signed_is_not_trusted(kafka, certificates):
    assert await refusal(kafka.variables("TLS", ca_file=certificates.another_ca)) == NOT_TRUSTED
    assert await refusal(kafka.variables("TLS", ca_file="")) == NOT_TRUSTED


async def test_a_certificate_for_another_name_is_not_trusted(kafka):
    by_name = kafka.listeners["TLS"].replace("127.0.0.1", "localhost")

    assert "certificate is not valid for 'localhost'" in await refusal(
        kafka.variables("TLS", bootstrap_servers=by_name)
    )


async def test_a_missing_or_foreign_client_certificate_is_refused(kafka, certificates):
    assert await refusal(kafka.variables("MUTUAL", cert_file="", key_file="")) == BROKEN_OFF
    assert await refusal(kafka.variables("MUTUAL", cert_file=certificates.stranger, key_file="")) == BROKEN_OFF


async def test_settings_that_do_not_fit_the_listener_are_refused(kafka):
    assert await refusal(kafka.variables("SASLTLS")) == BROKEN_OFF
    assert await refusal(kafka.variables("SASLTLS", "PLAIN") | NO_TLS) == BROKEN_OFF


async def test_an_encrypted_key_is_a_wrong_setting_and_no_prompt(kafka, certificates):
    settings = load_settings(environ=kafka.variables("MUTUAL", key_file=certificates.encrypted_client_key))

    with pytest.raises(SettingsError, match=r"^kafka\.key_file: the key is encrypted"):
        async with Client(settings):
            pass


async def test_a_property_opens_an_encrypted_key_and_is_never_printed(kafka, certificates, variables, tmp_path):
    variables |= kafka.variables("MUTUAL", key_file=certificates.encrypted_client_key)
    variables |= {"FEEDSIEVE_LOGGING_LEVEL": "debug"}
    passphrase = "FEEDSIEVE_KAFKA_PROPERTIES_SSL_KEY_PASSWORD"

    await assert_serves_a_feed(variables | {passphrase: KEY_PASSPHRASE}, tmp_path)
    status, output = run_command(variables | {passphrase: "wrong-hush"}, "worker")

    assert (status, "key_file" in output) == (2, True)
    assert "hush" not in output + (tmp_path / "worker.log").read_text()


def test_a_refused_worker_says_one_line_and_exits(kafka, variables, certificates):
    for changes, advice in [
        ({"sasl_password": "a guess"}, WRONG_PASSWORD),
        ({"ca_file": certificates.another_ca}, NOT_TRUSTED),
    ]:
        outcome = run_command(variables | kafka.variables("SASLTLS", "SCRAM-SHA-512", **changes), "worker")

        assert outcome == (3, f"feedsieve: cannot reach Kafka at {kafka.listeners['SASLTLS']}; {advice}\n")


async def test_a_client_needs_only_the_documented_acls(kafka, variables):
    prefix = variables["FEEDSIEVE_KAFKA_TOPIC_PREFIX"]
    async with Client(load_settings(environ=variables)):
        pass  # creates the topics
    kafka.allow(
        "producer",
        (ResourceType.TOPIC, prefix, AclOperation.DESCRIBE),
        (ResourceType.TOPIC, f"{prefix}candidates", AclOperation.WRITE),
        (ResourceType.TOPIC, f"{prefix}feeds", AclOperation.READ),
    )
    feed = {"request_id": "read", "attempt": 1, "user_id": 7, "posts": [], "degraded": [], "funnel": []}
    Topics(variables | {"FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS": kafka.address}).write("feeds", "read", json.dumps(feed))
    as_producer = variables | kafka.variables("SASLTLS", "PLAIN", sasl_username="producer")

    async with Client(load_settings(environ=as_producer)) as client:
        await client.send(sample_request("allowed"))
        async with contextlib.aclosing(client.feeds(from_start=True)) as feeds:
            assert await anext(feeds) == feed
        with pytest.raises(BadInputError, match=f"{prefix}impressions: TopicAuthorizationFailedError"):
            await client.send_impressions(7, [1])
