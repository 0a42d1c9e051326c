"""confluent-kafka's Avro serializer and deserializer on either side of a worker that uses Apicurio Registry."""

import json

import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer, AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.schemas import schema_json
from feedsieve.streams.client import Client, UnavailableError
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.kafka import registry as registry_module
from tests.interop.librdkafka import Topics
from tests.interop.registry import Gateway
from tests.interop.support import EXPECTED_IDS, sample_request, wait_for
from tests.support import cli, eventually, ids, own_topics, post
from tests.unit.test_posts_by_id import bare
from tests.web import get

UNAVAILABLE = (503, {"error_code": 50003, "message": "Error while forwarding the request to the leader"})


class ConfluentTopics(Topics):
    def __init__(self, variables, apicurio):
        super().__init__(variables)
        self._registry = SchemaRegistryClient({"url": apicurio.url})

    def serialize(self, topic, schema, record):
        return AvroSerializer(self._registry, schema)(record, self._context(topic))

    def send(self, request, schema=None):
        value = self.serialize("candidates", schema or schema_json("request"), request)
        self.write("candidates", request["request_id"], value)

    def receive(self, topic, key):
        return AvroDeserializer(self._registry)(self.read(topic, key), self._context(topic))

    def first_version(self, topic):
        return self._registry.get_version(f"{self.prefix}{topic}-value", 1)

    def _context(self, topic):
        return SerializationContext(self.prefix + topic, MessageField.VALUE)


@pytest.fixture(scope="module")
def registry(apicurio):
    with Gateway(apicurio) as registry:
        yield registry


@pytest.fixture(scope="module")
def worker_options(registry):
    return {"FEEDSIEVE_SCHEMAS_REGISTRY_URL": registry.url}


@pytest.fixture(scope="module")
def topics(variables, worker, apicurio):
    return ConfluentTopics(variables, apicurio)


@pytest.fixture(autouse=True)
def _end_any_outage(registry):
    yield
    registry.outage, registry.failed_calls = None, 0


def newer_request_schema(new_field):
    """The field comes first in the request and in each candidate, so that every later byte moves."""
    schema = json.loads(schema_json("request"))
    (candidates,) = (field for field in schema["fields"] if field["name"] == "candidates")
    for record in (schema, candidates["type"]["items"]):
        record["fields"].insert(0, {"name": new_field, "type": "string", "default": "from a later version"})
    return json.dumps(schema)


def test_the_worker_registers_a_schema_for_each_topic(apicurio, topics):
    kinds = {"candidates": "request", "scoring": "request", "feeds": "feed", "labels": "label", "viewers": "viewer"}
    kinds |= {"traces": "trace", "dead-letters": "dead_letter"}
    kinds |= {name: name for name in ("scored", "visible", "impressions")}
    for topic, kind in kinds.items():
        assert json.loads(topics.first_version(topic).schema.schema_str) == json.loads(schema_json(kind))
    subjects = [subject for subject in apicurio.call("GET", "/subjects")[1] if subject.startswith(topics.prefix)]
    assert len(subjects) == len(kinds)


def test_a_worker_starts_again_after_a_producer_has_registered_a_newer_schema(apicurio, variables, tmp_path):
    variables = variables | own_topics()
    topics = ConfluentTopics(variables, apicurio)
    subject = f"{topics.prefix}candidates-value"
    with WorkerProcess(variables, tmp_path / "first.log", ["pre-scoring"]):
        assert apicurio.call("PUT", f"/config/{subject}", '{"compatibility": "FULL"}')[0] == 200
    topics.send(sample_request("between"), newer_request_schema("later"))

    with WorkerProcess(variables, tmp_path / "second.log", ["pre-scoring"]):
        assert topics.receive("scoring", "between")["request_id"] == "between"
    assert sorted(apicurio.call("GET", f"/subjects/{subject}/versions")[1]) == [1, 2]


def test_the_registry_learns_of_version_2_when_it_is_first_written(apicurio, variables, tmp_path):
    variables = variables | own_topics()
    topics = ConfluentTopics(variables, apicurio)

    def versions():
        subjects = [f"{topics.prefix}{topic}-value" for topic in ("scoring", "feeds", "traces", "labels")]
        return [len(apicurio.call("GET", f"/subjects/{subject}/versions")[1]) for subject in subjects]

    with WorkerProcess(variables, tmp_path / "log"):
        assert apicurio.call("PUT", f"/config/{topics.prefix}feeds-value", '{"compatibility": "BACKWARD"}')[0] == 200
        topics.send(sample_request("old"))
        assert "cursor" not in topics.receive("feeds", "old")
        assert versions() == [1, 1, 1, 1]

        topics.send(sample_request("new") | {"user_id": "did:plc:me"}, schema_json("request", version=2))
        feed = topics.receive("feeds", "new")
        assert (feed["user_id"], feed["cursor"], ids(feed)) == ("did:plc:me", None, EXPECTED_IDS)
        assert topics.receive("traces", "new")["user_id"] == "did:plc:me"
        assert versions() == [2, 2, 2, 1]


def test_with_a_feeds_version_the_subject_and_the_topic_hold_only_that_one(apicurio, variables, tmp_path):
    variables = variables | own_topics() | {"FEEDSIEVE_KAFKA_FEEDS_VERSION": "2"}
    topics = ConfluentTopics(variables, apicurio)
    with WorkerProcess(variables, tmp_path / "log"):
        topics.send(sample_request("old"))
        feed = topics.receive("feeds", "old")
    assert (feed["cursor"], ids(feed)) == (None, EXPECTED_IDS)
    assert apicurio.call("GET", f"/subjects/{topics.prefix}feeds-value/versions")[1] == [1]


def test_a_subject_that_holds_an_incompatible_schema_is_a_wrong_setting(apicurio, registry, variables):
    variables = variables | own_topics()
    subject = f"{variables['FEEDSIEVE_KAFKA_TOPIC_PREFIX']}feeds-value"
    apicurio.call("POST", f"/subjects/{subject}/versions", json.dumps({"schema": schema_json("label")}))
    apicurio.call("PUT", f"/config/{subject}", '{"compatibility": "BACKWARD"}')

    result = cli("send", "examples/request.json", variables=variables)

    assert result.returncode == 2
    assert result.stderr.endswith(
        f"cannot register {subject}: the schema registry at {registry.address} answered 409\n"
    )


def test_a_confluent_producer_and_consumer_get_the_feed(topics):
    request = sample_request("confluent")
    request["candidates"][0]["payload"] = b"\x00\xff"
    topics.send(request)

    feed = topics.receive("feeds", "confluent")

    assert (feed["request_id"], feed["attempt"], feed["user_id"], feed["degraded"]) == ("confluent", 1, 7, [])
    assert feed["posts"] == [
        {"tweet_id": 2**53 + 1, "author_id": 22, "score": 0.75, "payload": None, "warning": None},
        {"tweet_id": 1, "author_id": 20, "score": 0.25, "payload": b"\x00\xff", "warning": None},
    ]


async def test_the_client_and_every_stage_write_confluent_framing(topics, variables):
    async with Client(load_settings(environ=variables)) as client:
        assert ids(await client.request(sample_request("framed"))) == EXPECTED_IDS

    for topic in ("candidates", "scoring", "scored", "visible", "feeds", "traces"):
        schema_id = topics.first_version(topic).schema_id
        assert topics.read(topic, "framed")[:5] == b"\0" + schema_id.to_bytes(4, "big"), topic
    assert [post["tweet_id"] for post in topics.receive("scoring", "framed")["candidates"]] == [1, 2**53 + 1]
    assert topics.receive("scored", "framed")["scores"] == [0.25, 0.75]


def test_json_is_still_read(topics):
    topics.write("candidates", "typed", json.dumps(sample_request("typed")))

    assert ids(topics.receive("feeds", "typed")) == EXPECTED_IDS


def test_a_newer_schema_is_fetched_once_and_resolved(registry, topics):
    schema = newer_request_schema("experiment")
    topics.send(sample_request("newer"), schema)
    assert ids(topics.receive("feeds", "newer")) == EXPECTED_IDS

    value = topics.serialize("candidates", schema, sample_request("newer-again"))
    registry.outage = UNAVAILABLE
    topics.write("candidates", "newer-again", value)
    topics.read("feeds", "newer-again")
    assert registry.failed_calls == 0


def test_a_schema_that_misspells_a_block_list_is_a_dead_letter(topics):
    topics.send(sample_request("misspelt"), schema_json("request").replace("blocked_user_ids", "blocked_users_ids"))

    assert "did you mean 'blocked_user_ids'?" in topics.receive("dead-letters", "misspelt")["error"]


def test_an_unknown_id_is_a_dead_letter_and_the_partition_moves_on(topics, worker):
    body = topics.serialize("candidates", schema_json("request"), sample_request("unknown"))[5:]
    value = b"\0" + (424_242).to_bytes(4, "big") + body
    topics.write("candidates", "unknown", value)
    topics.send(sample_request("after-unknown"))

    letter = topics.receive("dead-letters", "unknown")

    assert (letter["kind"], letter["stage"], letter["original"]) == ("bad_input", "pre-scoring", value)
    assert letter["error"] == "unknown schema id 424242: the registry does not have it"
    assert ids(topics.receive("feeds", "after-unknown")) == EXPECTED_IDS
    assert get(f"{worker.url}/readyz") == (200, "ok\n")


@pytest.mark.parametrize(
    ("name", "outage"),
    [
        ("unavailable", UNAVAILABLE),
        ("hangs_up", "hang up"),
        ("forbids", (403, {})),
        ("empty", (200, {"schema": None})),
        ("proxy_has_no_route", (404, "404 page not found")),
    ],
)
def test_an_outage_is_waited_out(registry, topics, worker, name, outage):
    letters, feeds = topics.count("dead-letters"), topics.count("feeds")
    value = topics.serialize("candidates", newer_request_schema(name), sample_request(name))
    registry.outage = outage
    topics.write("candidates", name, value)

    wait_for(lambda: registry.failed_calls >= 3)
    status, reason = get(f"{worker.url}/readyz")
    assert (status, f"the schema registry at {registry.address}" in reason) == (503, True)
    assert topics.count("feeds") == feeds
    assert topics.committed("pre-scoring", "candidates") < topics.count("candidates")

    registry.outage = None
    assert ids(topics.receive("feeds", name)) == EXPECTED_IDS
    assert topics.count("dead-letters") == letters
    assert get(f"{worker.url}/readyz") == (200, "ok\n")


async def test_an_outage_is_forgotten_once_nothing_waits_for_the_registry(registry, variables, monkeypatch):
    """Else a worker whose waiting message moved to another would never be ready again."""
    settings = load_settings(environ=variables)
    client = registry_module.Registry(settings, build_codec(settings))
    registry.outage = UNAVAILABLE
    with pytest.raises(UnavailableError):
        await client.fetch(1)
    await client.close()
    assert client.problem == f"the schema registry at {registry.address} answered 503"

    a_minute_on = registry_module.monotonic() + 60
    monkeypatch.setattr(registry_module, "monotonic", lambda: a_minute_on)
    assert client.problem is None


def test_a_worker_that_starts_in_an_outage_waits_for_the_registry(registry, apicurio, variables, tmp_path):
    variables = variables | own_topics()
    registry.outage = UNAVAILABLE
    worker = WorkerProcess(variables, tmp_path / "worker.log", ["pre-scoring"])
    worker.launch()
    try:
        worker.wait_until(lambda: "answered 503; trying again" in worker.output())
        registry.outage = None
        topics = ConfluentTopics(variables, apicurio)
        topics.send(sample_request("early"))

        assert topics.receive("scoring", "early")["request_id"] == "early"
    finally:
        worker.stop()


async def test_posts_and_requests_by_id_go_through_the_registry(apicurio, variables, tmp_path):
    variables = variables | own_topics() | {"FEEDSIEVE_POSTS_ENABLED": "true"}
    with WorkerProcess(variables, tmp_path / "worker.log"):
        topics = ConfluentTopics(variables, apicurio)
        topics.write("posts", "1", topics.serialize("posts", schema_json("post"), post(1)))
        async with Client(load_settings(environ=variables)) as client:
            await client.send_post(post(2))

            async def is_filled_in():
                return ids(await client.request(bare(1, 2, 3, request_id="ours"))) == [1, 2]

            await eventually(is_filled_in)
        assert topics.receive("candidates", "ours")["candidates"][0].keys() == {
            "tweet_id",
            "score",
            "in_network",
            "tags",
        }
        assert topics._registry.get_versions(f"{topics.prefix}candidates-value") == [1]
        topics.send(bare(2, 1, request_id="theirs"), schema_json("request_by_id"))
        assert ids(topics.receive("feeds", "theirs")) == [1, 2]


def test_export_and_a_live_comparison_read_other_writers_with_a_login_that_only_reads(apicurio, variables, tmp_path):
    variables = variables | own_topics()
    topics, config = ConfluentTopics(variables, apicurio), tmp_path / "defaults.toml"
    config.touch()
    with WorkerProcess(variables, tmp_path / "log"):
        topics.send(sample_request("exported"), newer_request_schema("unheard_of"))
        topics.read("feeds", "exported")

    with Gateway(apicurio, reader="analyst:password") as read_only:
        variables |= {"FEEDSIEVE_SCHEMAS_REGISTRY_URL": f"http://analyst:password@{read_only.address}"}
        requests, feeds = (cli("export", one, "--since", "10m", variables=variables) for one in ("candidates", "feeds"))
        options = "--live", "--since", "10m", "--json", "--by", "request", *["--config", config] * 2
        compared = cli("compare", *options, variables=variables)
    assert [one.stderr for one in (requests, feeds, compared)] == [""] * 3
    assert ids(json.loads(cli("filter", "-", "--json", stdin=requests.stdout).stdout)) == EXPECTED_IDS
    assert ids(json.loads(feeds.stdout)) == list(map(int, json.loads(compared.stdout)["b_tweet_ids"])) == EXPECTED_IDS
