"""Requests in other writers' Avro schemas."""

import asyncio
import io
import json
import uuid

import fastavro
import pytest

from feedsieve.config import SettingsError
from feedsieve.schemas import BadInputError
from feedsieve.schemas.catalog import WriterSchema
from feedsieve.schemas.wire import slow_scan
from feedsieve.streams.codecs import build_codec
from tests.deciding import Line
from tests.support import NOW, cli, ids, json_lines, pipeline_with, post, request, settings_with
from tests.writers import EVERY_NEW_FIELD, TREE, array, changed, message_in, record, small

BLOCKS_101 = {"blocked_user_ids": [101]}


@pytest.fixture
def run(tmp_path):
    def with_schema(schema, body, edit=bytes, **settings):
        (tmp_path / "theirs.avsc").write_text(json.dumps(schema))
        line = Line(schemas={"folder": str(tmp_path)}, **settings)
        return asyncio.run(line.on_feeds(edit(message_in(schema, body))))

    return with_schema


def two_posts(features=BLOCKS_101, **fields):
    return request(post(1, **fields), post(2, **fields), user_features=features)


def version_of(feed):
    return 1 + ("cursor" in feed)


def extra(name, kind):
    return {"name": name, "type": ["null", kind], "default": None}


@pytest.mark.parametrize(
    "schema",
    [
        changed(lambda fields: (fields["Candidate"].pop(), fields["Request"].pop(9))),
        changed(lambda fields: fields["Candidate"].insert(1, extra("lang", "string"))),
        changed(lambda fields: [one.reverse() for one in fields.values()]),
        changed(lambda fields: fields["Request"].append(extra("lang", "string")), version=2),
        small(),
        small({"text": {"type": "string", "avro.java.string": "String"}, "author_id": "int", "tree": ["null", TREE]}),
        small(request_id={"type": "string", "logicalType": "uuid"}),
    ],
    ids=["fewer fields", "an extra field", "another order", "version 2 and more", "a subset", "Java's", "a uuid"],
)
def test_a_schema_that_uses_nothing_new_is_answered_in_version_1(run, schema):
    body = two_posts(lang="en", tree={"size": b"ab", "below": [{"size": b"cd", "below": []}]})
    feed = run(schema, body)
    assert (feed["request_id"], ids(feed), feed["posts"][0]["score"], version_of(feed)) == (
        body["request_id"],
        [2],
        -2,
        1,
    )
    with pytest.raises(BadInputError, match=r"unknown schema .* schemas\.folder"):
        pipeline_with().run(message_in(schema, body))


def test_every_new_field_in_another_order(run):
    body = EVERY_NEW_FIELD | {"candidates": [one | {"payload": b"1"} for one in EVERY_NEW_FIELD["candidates"]]}
    schema = changed(lambda fields: [one.reverse() for one in fields.values()], version=2)
    assert run(schema, body) == asyncio.run(Line().on_feeds(body))


@pytest.mark.parametrize(("start", "version"), [("", 1), ("id-", 2)])
def test_plain_string_ids(run, start, version):
    posts = [post(n) | {"tweet_id": f"{start}{n}", "author_id": f"{start}10{n}"} for n in (1, 2)]
    feed = run(
        small(id_type="string"), request(*posts, user_id="9", user_features={"blocked_user_ids": [f"{start}101"]})
    )
    assert (feed["posts"][0]["tweet_id"], len(feed["posts"]), version_of(feed)) == ("id-2" if start else 2, 1, version)


def test_a_uuid_in_sixteen_bytes(run):
    one, schema = uuid.uuid4(), small({"tweet_id": {"type": "fixed", "name": "U", "size": 16, "logicalType": "uuid"}})
    assert ids(run(schema, request(post(2) | {"tweet_id": one.bytes}, user_features=BLOCKS_101))) == [str(one)]


@pytest.mark.parametrize(("unit", "per_ms"), [("millis", 1), ("micros", 10**3), ("nanos", 10**6)])
def test_a_time_is_brought_to_milliseconds(run, unit, per_ms):
    schema = small({"created_at_ms": ["null", {"type": "long", "logicalType": f"timestamp-{unit}"}]})
    limit = (NOW - 48 * 3_600_000) * per_ms
    body = request(post(2, created_at_ms=limit), post(3, created_at_ms=limit - 1), user_features=BLOCKS_101)
    assert ids(run(schema, body)) == [2]


def in_micros(fields):
    fields["Candidate"][4]["type"][1] = {"type": "long", "logicalType": "timestamp-micros"}


def test_our_own_schema_in_microseconds_is_converted_where_a_registry_tells_it_apart_and_else_refused(run):
    schema, codec = changed(in_micros), build_codec(settings_with())
    codec.learn(7, WriterSchema.from_json(json.dumps(schema)))
    message = message_in(schema, request(post(1, created_at_ms=NOW * 1000 + 999)))
    assert codec.scan_request(b"\0\0\0\0\7" + message[10:], from_producer=True).batch.created_at_ms.tolist() == [NOW]
    with pytest.raises(BadInputError, match="looks like microseconds"):
        pipeline_with().run(message)
    with pytest.raises(SettingsError, match="differs from another schema only in time units"):
        run(schema, request(1))


def test_a_field_that_was_renamed_with_an_alias_to_ours_counts(run):
    schema = small(features={"blocks": {"type": array("long"), "aliases": ["blocked_user_ids"]}})
    assert ids(run(schema | {"name": "Ask", "aliases": ["feedsieve.Request"]}, two_posts({"blocks": [101]}))) == [2]


def test_null_entries_of_a_map_are_left_out_and_an_unknown_choice_is_the_strictest(run):
    choices = {"sensitive_media": {"type": "enum", "name": "Media", "symbols": ["blur"]}}
    schema = small(
        {"labels": array("string"), "in_network": "boolean"},
        choices,
        flags={"type": "map", "values": ["boolean", "null"]},
    )
    posts = [post(1, labels=["nsfw"], in_network=True), post(2, labels=[], in_network=True, author_id=9)]
    body = request(*posts, user_features={"sensitive_media": "blur"}, flags={"no such": None, "self_tweet": False})
    assert ids(run(schema, body)) == [2]


def test_an_extra_field_of_a_version_1_producer_may_have_the_name_of_a_new_one(run, caplog):
    feed = run(small({"tags": "string", "conversation_ids": "long"}), two_posts(tags="a,b", conversation_ids=1))
    assert (ids(feed), version_of(feed)) == ([2], 1)
    assert "candidates.tags: the writer's schema has string where feedsieve needs array; it is dropped" in caplog.text


@pytest.mark.parametrize(
    ("name", "kind", "value"),
    [
        ("tags", array(["null", "long"]), [1]),
        ("tag", "string", "a"),
        ("attributes", {"type": "map", "values": ["null", record("Own", size="int")]}, {"a": {"size": 1}}),
        ("body", {"type": "string", "aliases": ["text"]}, ""),
    ],
)
def test_extra_fields_that_version_1_dropped_are_still_dropped(run, name, kind, value):
    feed = run(small({name: kind, "conversation_id": ["null", "long"]}), two_posts(**{name: value}))
    assert (ids(feed), version_of(feed)) == ([2], 1)


RULE = record("R", name="string", word=array("string"))
REFUSED = {
    "did you mean 'blocked_user_ids'": (
        small(features={"blocked_users_ids": array("long"), "muted_user_ids": array("long")}),
        {"blocked_users_ids": [], "muted_user_ids": []},
        {},
    ),
    "did you mean 'words'": (small(features={"rules": array(RULE)}), {"rules": []}, {}),
    "two fields for 'blocked_user_ids'": (
        small(
            features={"blocked_user_ids": array("long"), "b": {"type": array("long"), "aliases": ["blocked_user_ids"]}}
        ),
        BLOCKS_101 | {"b": []},
        {},
    ),
    "blocked_user_ids: the writer's schema has double where": (
        small(features={"blocked_user_ids": array("double")}),
        BLOCKS_101,
        {},
    ),
    "user_features: the writer's 'Choices' has no field of a UserFeatures": (
        small(features={"blocks": array("long")}),
        {"blocks": [101]},
        {},
    ),
    "candidates.tags: the writer's schema has string": (
        small({"tags": "string", "tweet_id": ["long", "string"]}),
        BLOCKS_101,
        {"tags": ""},
    ),
    "local-timestamp-millis names no instant": (
        small({"created_at_ms": {"type": "long", "logicalType": "local-timestamp-millis"}}),
        BLOCKS_101,
        {},
    ),
    "candidates.text: the writer's schema has long": (small({"text": ["string", "long"]}), BLOCKS_101, {"text": 5}),
    "user_id is required": (changed(lambda fields: fields["Request"].pop(1)), BLOCKS_101, {}),
}


@pytest.mark.parametrize("error", REFUSED)
def test_refused(run, error):
    schema, features, fields = REFUSED[error]
    with pytest.raises(BadInputError, match=error):
        run(schema, two_posts(features, **fields))


def test_a_count_is_checked_before_the_candidates_are_read(run):
    with pytest.raises(BadInputError, match="candidates: 2 is over"):
        run(small(), two_posts(), lambda message: message[:14], limits={"candidates": 1})


@pytest.mark.parametrize(
    ("kind", "value"),
    [(array("null"), slow_scan.Plan("long").write(2**60)), (["null", TREE], b"\2ab\0" * 10**5)],
    ids=["nulls", "depth"],
)
def test_an_extra_field_that_never_ends(run, kind, value):
    body = two_posts() | {"extra": [] if "items" in kind else None}
    with pytest.raises(BadInputError, match="nest too deep, or too many of them take no bytes"):
        run(small(extra=kind), body, lambda message: message[:-1] + value)


@pytest.mark.parametrize("pure_python", ["", "1"])
@pytest.mark.tier("test")
def test_a_container_in_another_schema(tmp_path, pure_python):
    schema, file = (
        small({"created_at_ms": {"type": "long", "logicalType": "timestamp-micros"}}, id_type="string"),
        io.BytesIO(),
    )
    posts = [post(1, created_at_ms=NOW * 1000) | {"tweet_id": f"p{n}", "author_id": f"a{n}"} for n in (1, 2)]
    fastavro.writer(
        file, schema, [request(*posts, user_id="me", user_features={"blocked_user_ids": [one]}) for one in ("a1", "a2")]
    )
    (tmp_path / "file.avro").write_bytes(file.getvalue())
    result = cli("filter", tmp_path / "file.avro", "--json", variables={"FEEDSIEVE_PURE_PYTHON": pure_python})
    assert [ids(feed) for feed in json_lines(result.stdout)] == [["p2"], ["p1"]]


@pytest.mark.parametrize(
    ("name", "kind", "value", "error"),
    [("restricted", "string", "true", "needs boolean"), ("restriced", "boolean", True, "did you mean 'restricted'")],
)
def test_a_schema_with_one_choice_of_version_3_loses_no_other(run, name, kind, value, error):
    body = two_posts({name: value, "label_choices": {}, **BLOCKS_101})
    assert ids(run(small(features={name: kind, "blocked_user_ids": array("long")}), body)) == [2]
    with pytest.raises(BadInputError, match=error):
        run(small(features={name: kind, "label_choices": {"type": "map", "values": "string"}}), body)
