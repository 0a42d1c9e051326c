"""Today's stages go on from all that release 0.2's worker stored and sent. record_worker.py recorded it."""

import base64
import io
import json
import re
import time

import fastavro
import pytest

from feedsieve.schemas.catalog import our_schema, versions_of
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.kafka.topics import TOPICS
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.why import explain
from tests.formats.test_formats import HERE, holds
from tests.support import settings_with
from tests.tables import erase

RECORDED = json.loads((HERE / "v2/worker.json").read_text())
FEEDS = {feed["request_id"]: feed for feed in RECORDED["feeds"]}
INNER_TOPICS = ["candidates", "scoring", "scored", "visible"]
# Which tables are behind is not in Redis, so that request is taken up only once its note says so.
ON_THEIR_WAY = [(name, topic) for name in FEEDS for topic in INNER_TOPICS if (name, topic) != ("behind", "candidates")]


class IgnorantSource:
    """So whatever the author gate knows, it has from the cache."""

    async def countries(self, author_ids):
        return dict.fromkeys(author_ids)

    engagement = countries


@pytest.fixture
def feedsieve_variables(feedsieve_variables):
    source = {"FEEDSIEVE_AUTHORS_SOURCE_CLASS": f"{__name__}:IgnorantSource"}
    return feedsieve_variables | RECORDED["variables"] | source


@pytest.fixture
async def restored(tables, monkeypatch):
    """The tables, and the time, as they were."""
    monkeypatch.setattr(time, "time_ns", lambda: (RECORDED["now_ms"] + 60_000) * 10**6)
    for key, (command, *values) in RECORDED["redis"].items():
        await tables.redis.one(command, tables.redis.prefix + key.partition("v1:")[2], *map(base64.b64decode, values))
    return tables


def values_on(topic):
    return [base64.b64decode(one["value"]) for one in RECORDED["topics"][topic] if one["value"]]


def test_the_recording_has_every_table_topic_and_note():
    tables = "author erased labels offsets related relations scroll scrolls-of seen served viewer viewer-stamp"
    tables += " trace trace-index trace-sizes trace-viewer traces-of"
    assert {key.split(":")[1] for key in RECORDED["redis"]} == set(tables.split())
    assert len(RECORDED["topics"]) == len(list(filter(values_on, RECORDED["topics"]))) == 11
    notes = [re.search(rb"notes\.v1:[ -~]*}", value)[0][9:] for value in values_on("scoring")]
    names = {name for note in notes for name in json.loads(note)}
    assert names == {"again", "authors", "depth", "labels", "old_features", "rules", "sent_at_ms"}


@pytest.mark.parametrize("topic", RECORDED["topics"])
def test_its_messages_open_whole(topic):
    def with_hex(value):
        if isinstance(value, dict):
            return {name: with_hex(item) for name, item in value.items()}
        return list(map(with_hex, value)) if isinstance(value, list) else value.hex() if type(value) is bytes else value

    kind, codec = TOPICS[topic].kind, build_codec(settings_with())
    schemas = {our_schema(kind, version).header: our_schema(kind, version).parsed for version in versions_of(kind)}
    for value in values_on(topic):
        expected = fastavro.schemaless_reader(io.BytesIO(value[10:]), schemas[value[:10]])
        assert holds(with_hex(expected), codec.decode_stored(kind, value, in_columns=False))


@pytest.mark.parametrize(("name", "topic"), ON_THEIR_WAY)
async def test_a_request_on_its_way_gets_the_releases_feed(restored, feedsieve_settings, name, topic):
    (message,) = (one for one in RECORDED["topics"][topic] if one["key"] == name)
    codec, value = build_codec(feedsieve_settings), base64.b64decode(message["value"])
    stages = Stages(feedsieve_settings, codec, restored)
    for stage in list(stages.by_name.values())[INNER_TOPICS.index(topic) :]:
        value = (await stage(Incoming(value, message["time_ms"]))).value
    assert codec.decode("feed", value) == FEEDS[name]


async def test_its_traces_explain_and_its_viewers_can_be_erased(restored):
    assert "country" in explain("served", 2, await restored.traces.read("served"))
    assert "did:plc:7" in explain("page 1", "at://7", await restored.traces.read("page 1"))
    me = id_in_key("did:plc:me")
    await erase(restored, "did:plc:me")
    left = await restored.redis.one("KEYS", f"{restored.redis.prefix}*{me}*")
    # The relations stage erases these two.
    assert {key.decode().removeprefix(restored.redis.prefix).split(":")[0] for key in left} == {"related", "relations"}
