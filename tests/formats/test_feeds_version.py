"""With kafka.feeds_version, `feeds` holds one version. test_later_versions.py has requests in a higher one."""

import json

import pytest

from feedsieve.config import SettingsError
from feedsieve.schemas.catalog import LATEST, VERSIONS, definition, field_types, our_schema, records_in
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.kafka.registry import schemas_to_register
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.tables.memory import MemoryTables
from tests.support import NOW, pipeline_with, post, request, settings_with

# A reader of version 2 may go without these, and shows no post that it should hide or cover. A post's `warning` stays
# the first of its `warnings`. A field that is not safe to lose must first make the worker hide the post.
SAFE_TO_LEAVE_OUT = {"profile", "settings", "warnings"}
WARNED = {"rules": [{"name": "two", "words": ["2"], "action": "warn"}]}
REQUESTS = {
    "in 1": request(1, 2),
    "with a warning and a cursor": request(1, 2, 3, user_features=WARNED, limit=2, cursor=""),
    "with string ids": request(post(1) | {"tweet_id": "a"}, user_id="me"),
}


async def on_feeds(body, **kafka):
    settings = settings_with(kafka=kafka)
    codec = build_codec(settings)
    message = Incoming(codec.encode_document("request", body)[0], NOW)
    for stage in Stages(settings, codec, MemoryTables(settings)).by_name.values():
        message = message.after(outcome := await stage(message))
    return outcome.value


def what_is_shown(feed):
    return [(one["tweet_id"], one["warning"]) for one in feed["posts"]], feed["degraded"], bool(feed.get("cursor"))


@pytest.mark.parametrize("version", VERSIONS[1:])
@pytest.mark.parametrize("name", REQUESTS)
async def test_every_feed_is_in_that_version_and_shows_the_same(name, version):
    body = REQUESTS[name]
    message = await on_feeds(body, feeds_version=version)
    assert message.startswith(our_schema("feed", version).header)
    feed = build_codec(settings_with()).decode("feed", message)
    assert what_is_shown(feed) == what_is_shown((await pipeline_with().process(body)).feed)
    in_json = json.loads(await on_feeds(body, feeds_version=version, feeds_format="json"))
    assert in_json.keys() == field_types(definition("feed", version)).keys()


def test_what_came_after_version_2_is_safe_to_leave_out():
    def fields(version):
        return {(one["name"], name) for one in records_in(definition("feed", version)) for name in field_types(one)}

    assert {name for _, name in fields(LATEST) - fields(2)} <= SAFE_TO_LEAVE_OUT


def test_a_registry_needs_only_that_version_of_the_feed():
    settings = settings_with(kafka={"feeds_version": 2}, schemas={"registry_url": "http://127.0.0.1:1"})
    assert [version for _, kind, version in schemas_to_register(settings) if kind == "feed"] == [2]


@pytest.mark.parametrize(("version", "error"), [(1, "cannot hold string ids"), (LATEST + 1, "latest"), (-1, "greater")])
def test_a_version_that_cannot_be_written_is_refused(version, error):
    with pytest.raises(SettingsError, match=f"kafka.feeds_version: .*{error}"):
        pipeline_with(kafka={"feeds_version": version})
