"""A worker, the client and the commands on a Kafka with a team's own topic names and properties."""

import secrets

import pytest
from confluent_kafka.admin import AdminClient

from feedsieve.streams.kafka.topics import TOPICS
from tests.e2e.topics import wait_for
from tests.support import cli, eventually, ids, request
from tests.web import get

pytestmark = pytest.mark.usefixtures("worker")

NAMES = {topic: f"Team_{secrets.token_hex(4)}" for topic in TOPICS}
RENAMING = {f"FEEDSIEVE_KAFKA_TOPICS_{topic.replace('-', '_').upper()}": name for topic, name in NAMES.items()}
PROPERTIES = {"CLIENT_ID": "our-team", "CLIENT_RACK": "a", "FETCH_WAIT_MAX_MS": "100", "LINGER_MS": "1"}


@pytest.fixture(scope="module")
def worker_variables():
    return RENAMING | {f"FEEDSIEVE_KAFKA_PROPERTIES_{name}": value for name, value in PROPERTIES.items()}


async def test_everything_goes_by_the_new_names_and_the_groups_keep_theirs(client, worker, feedsieve_settings, viewer):
    await client.put_viewer(viewer, {"blocked_user_ids": [102]})
    await client.send_label({"target": "post", "target_id": 3, "label": "spam"})

    async def is_filtered():
        feed = await client.request(request(1, 2, 3, user_id=viewer))
        return (ids(feed), feed["degraded"]) == ([1], [])

    await eventually(is_filtered)
    await eventually(lambda: 'feedsieve_consumer_lag{stage="labels"} 0' in get(f"{worker.url}/metrics")[1])
    kafka = feedsieve_settings.kafka
    admin = AdminClient({"bootstrap.servers": kafka.bootstrap_servers})
    assert not [name for name in admin.list_topics(timeout=30).topics if name.startswith(kafka.topic_prefix)]
    groups = {one.group_id for one in admin.list_consumer_groups().result(30).valid}
    assert f"{kafka.topic_prefix}labels" in groups
    assert groups.isdisjoint(NAMES.values())


async def test_a_letter_is_replayed_to_its_topic_also_if_that_was_renamed_since(session, feedsieve_variables):
    await session.publisher.send("candidates", b"garbage", b"\x07")
    (letter,) = await wait_for(session, "dead-letters", "garbage")
    assert letter["topic"] == NAMES["candidates"]
    for key, topic in (("earlier", f"{session.settings.kafka.topic_prefix}candidates"), ("foreign", "candidates")):
        moved = letter | {"topic": topic, "request_id": key, "key": key.encode()}
        await session.publisher.send("dead-letters", key.encode(), session.codec.encode("dead_letter", moved))

    told = cli("dead-letters", "replay", variables=feedsieve_variables).stdout

    assert told.count(f"to {NAMES['candidates']} as attempt 2") == 2
    assert "(foreign): it came from a topic that these settings do not name" in told
    for key in ("garbage", "earlier"):
        assert await wait_for(session, "candidates", key)


async def test_the_properties_reach_the_broker_and_a_command_names_those_it_leaves(client, worker, feedsieve_variables):
    await client.request(request(1))
    admin = AdminClient({"bootstrap.servers": feedsieve_variables["FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS"]})
    group = f"{feedsieve_variables['FEEDSIEVE_KAFKA_TOPIC_PREFIX']}pre-scoring"
    assert [one.client_id for one in admin.describe_consumer_groups([group])[group].result(30).members] == ["our-team"]
    assert "CONFWARN" not in worker.output()
    told = cli("dead-letters", "list", variables=feedsieve_variables).stderr
    assert "kafka.properties: only workers use fetch.wait.max.ms, linger.ms" in told


def test_a_worker_with_an_unknown_property_says_one_line_and_exits(feedsieve_variables):
    wrong = {"FEEDSIEVE_KAFKA_PROPERTIES_CLIENT_RAK": "a", "FEEDSIEVE_LOGGING_FORMAT": "text"}
    result = cli("worker", variables=feedsieve_variables | wrong)
    line = 'feedsieve: kafka.properties: No such configuration property: "client.rak"\n'
    assert (result.returncode, result.stderr) == (2, line)
