"""As on a managed Kafka: users have only what `feedsieve provision` printed, and may only read the registry."""

import asyncio
import json
import os
import subprocess

import pytest
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.schemas import BadInputError
from feedsieve.streams.client import Client, RequestFailedError, UnavailableError
from feedsieve.streams.kafka.librdkafka.options import admin_options
from tests.interop.maven import built
from tests.interop.registry import Gateway
from tests.support import cli, eventually, ids, json_lines, request
from tests.web import get

READER, ADMINISTRATOR = "reader:reader-hush", "administrator:administrator-hush"
TOOLS = {"kafka-topics.sh": "TopicCommand", "kafka-acls.sh": "AclCommand"}
USERS = ["--client", "User:app", "--producer", "User:app", "labels", "--producer", "User:app", "viewers"]


@pytest.fixture
def registry(apicurio):
    with Gateway(apicurio, ADMINISTRATOR, reader=READER) as registry:
        yield registry


@pytest.fixture
def as_worker(kafka, variables, registry):
    """The user `managed` starts with no ACL at all."""
    return {
        **variables,
        **kafka.variables("SASLTLS", "PLAIN", sasl_username="managed"),
        "FEEDSIEVE_SCHEMAS_REGISTRY_URL": f"http://{READER}@{registry.address}",
        "FEEDSIEVE_KAFKA_TOPICS_LABELS": f"safety-{variables['FEEDSIEVE_KAFKA_TOPIC_PREFIX']}v1",
        "FEEDSIEVE_VIEWERS_ENABLED": "true",
        "FEEDSIEVE_RELATIONS_ENABLED": "true",
        "FEEDSIEVE_POSTS_ENABLED": "true",
    }


@pytest.fixture
def run_as_administrator(kafka, registry, tmp_path):
    """Runs a script with Kafka's own tools on PATH."""
    jars = built("kafka-tools", "dependency:copy-dependencies") / "dependency"
    for name, tool in TOOLS.items():
        java = f"java -XX:TieredStopAtLevel=1 -cp '{jars}/*' org.apache.kafka.tools.{tool}"
        (tmp_path / name).write_text(f'#!/bin/sh\nexec {java} "$@"\n')
        (tmp_path / name).chmod(0o755)
    (tmp_path / "admin login.properties").write_text("client.id=administrator\n")
    environment = os.environ | {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "ADMIN_SERVERS": kafka.address,
        "ADMIN_PROPERTIES": str(tmp_path / "admin login.properties"),
        "REGISTRY_URL": f"http://{ADMINISTRATOR}@{registry.address}/",
    }

    def run(script):
        (path := tmp_path / "provision.sh").write_text(script)
        result = subprocess.run(["sh", path], env=environment, capture_output=True, text=True, timeout=400)
        assert result.returncode == 0, result.stdout + result.stderr

    return run


def assert_may_not_administer(variables):
    settings = load_settings(environ=variables)
    admin, prefix = AdminClient(admin_options(settings)), settings.kafka.topic_prefix
    created = admin.create_topics([NewTopic(f"{prefix}other")])
    for answer in (*created.values(), *admin.describe_configs([ConfigResource("topic", f"{prefix}feeds")]).values()):
        with pytest.raises(KafkaException, match="AUTHORIZATION_FAILED"):
            answer.result(30)


@pytest.mark.timeout(600)
async def test_the_printed_script_is_all_that_a_worker_and_a_client_need(
    as_worker, run_as_administrator, kafka, apicurio, tmp_path
):
    as_app = load_settings(environ=as_worker | {"FEEDSIEVE_KAFKA_SASL_USERNAME": "app"})
    refused = cli("worker", variables=as_worker)
    assert (refused.returncode, "`feedsieve provision`" in refused.stderr) == (3, True)
    with pytest.raises(UnavailableError, match=r"candidates, .* are missing or hidden .*`feedsieve provision`"):
        await Client(as_app).__aenter__()

    script = cli("provision", *USERS, variables=as_worker).stdout
    assert "hush" not in script
    await asyncio.to_thread(run_as_administrator, script)

    assert_may_not_administer(as_worker)
    with WorkerProcess(as_worker, tmp_path / "log") as worker:
        async with Client(as_app) as client:
            await client.put_viewer("did:plc:me", {"blocked_user_ids": [102]})
            await client.send_label({"target": "post", "target_id": 3, "label": "spam"})

            async def is_filtered():
                feed = await client.request(request(1, 2, 3, user_id="did:plc:me"), timeout=60)
                return (ids(feed), feed["degraded"]) == ([1], [])

            await eventually(is_filtered)
            assert (await client.request(request({"tweet_id": 4}), timeout=60))["degraded"] == []
            with pytest.raises(RequestFailedError, match="profile"):
                await client.request(request(1, profile="unknown"))
            with pytest.raises(BadInputError, match="TopicAuthorizationFailed"):
                await client.send_impressions(7, [1])
        assert get(f"{worker.url}/readyz")[0] == 200
        assert "1 replayed" in cli("dead-letters", "replay", "--include-old", variables=as_worker).stdout
    assert "not authorized" not in worker.output()
    assert "without DescribeConfigs" in worker.output()

    admin = AdminClient({"bootstrap.servers": kafka.address})
    for one in json_lines(cli("provision", *USERS, "--json", variables=as_worker).stdout):
        if one["type"] == "topic":
            (answer,) = admin.describe_configs([ConfigResource("topic", one["name"])]).values()
            assert one["config"].items() <= {(name, entry.value) for name, entry in answer.result(30).items()}
        elif one["type"] == "schema":
            body = json.dumps({"schema": one["schema"]})
            assert apicurio.call("POST", f"/subjects/{one['subject']}", body)[0] == 200


def test_a_worker_does_not_start_while_a_registry_that_it_may_only_read_lacks_a_schema(variables, registry, apicurio):
    variables |= {"FEEDSIEVE_SCHEMAS_REGISTRY_URL": f"http://{READER}@{registry.address}"}
    printed = json_lines(cli("provision", "--worker", "User:a", "--json", variables=variables).stdout)
    *schemas, last = (one for one in printed if one["type"] == "schema")
    for one in schemas:
        apicurio.call("POST", f"/subjects/{one['subject']}/versions", json.dumps({"schema": one["schema"]}))

    result = cli("worker", variables=variables)

    assert result.returncode == 2
    assert f"cannot register {last['subject']}: the schema registry at {registry.address} answered 403" in result.stderr
    assert "`feedsieve provision`" in result.stderr
