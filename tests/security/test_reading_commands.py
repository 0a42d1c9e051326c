"""`export` and `compare --live`, with no more rights than docs/operating/security.md gives them."""

import json

from confluent_kafka.admin import AclOperation, ResourceType

from tests.security.support import assert_serves_a_feed
from tests.support import cli


async def test_they_need_no_right_to_write_and_no_group(kafka, variables, tmp_path):
    await assert_serves_a_feed(variables, tmp_path)
    prefix, rights = (
        variables["FEEDSIEVE_KAFKA_TOPIC_PREFIX"],
        {"candidates": "READ", "impressions": "READ", "labels": "DESCRIBE"},
    )
    kafka.allow(
        "analyst", *((ResourceType.TOPIC, prefix + topic, AclOperation[right]) for topic, right in rights.items())
    )
    as_analyst = variables | kafka.variables("SASLTLS", "PLAIN", sasl_username="analyst")
    (config := tmp_path / "defaults.toml").touch()

    exported = cli("export", "candidates", "--since", "10m", variables=as_analyst)
    assert (exported.stderr, json.loads(exported.stdout)["request_id"]) == ("", "secured")
    compared = cli("compare", "--live", "--since", "10m", *["--config", config] * 2, "--json", variables=as_analyst)
    assert (compared.returncode, json.loads(compared.stdout)["compared"]["requests"]) == (0, 1)
    hidden = cli("export", "feeds", "--since", "10m", variables=as_analyst)
    assert (hidden.returncode, "or hidden from this user" in hidden.stderr) == (3, True)
