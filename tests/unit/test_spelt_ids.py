"""An id such as "007" is its number wherever it is compared or stored, and the feed gives it back as it was written."""

import json

import pytest

from feedsieve.schemas.catalog import WriterSchema, definition, our_schema
from feedsieve.streams.codecs import build_codec
from tests.support import pipeline_with, post, request, settings_with
from tests.writers import message_in, small

CODEC = build_codec(settings_with())
SPELLINGS = {"007": 7, "0042": 42, " 12 ": 12, "-0": 0, "00": 0, "-05": -5, "7\u2003": 7, "0" * 25 + "1": 1}


def spelt(tweet_id, **fields):
    return post(int(tweet_id), **fields) | {"tweet_id": tweet_id}


def in_json(body):
    return CODEC, json.dumps(body).encode()


def in_our_avro(body):
    return CODEC, message_in(definition("request"), body)


def in_their_avro(body):
    schema, codec = small(id_type="string"), build_codec(settings_with())
    codec.learn(1, WriterSchema.from_json(json.dumps(schema)))
    return codec, b"\0\0\0\0\1" + message_in(schema, body | {"user_features": {"blocked_user_ids": ["09"]}})[10:]


@pytest.mark.parametrize("encode", [in_json, in_our_avro, in_their_avro])
@pytest.mark.parametrize(("given", "number"), SPELLINGS.items())
def test_filters_get_the_number_and_the_message_keeps_the_spelling(encode, given, number):
    codec, message = encode(request(spelt(given, author_id="3"), spelt("2", author_id=given), user_id=given))
    scanned = codec.scan_request(message, from_producer=True)
    batch = scanned.batch
    assert (scanned.request().user_id, batch.ids(), batch.tweet_id.tolist()) == (number, [number, 2], [number, 2])
    assert (batch.posts()[1].author_id, batch.plain_ids("author_id")) == (number, [3, number])
    assert batch.ids_in("tweet_id") - {0} == {number, 2} - {0}
    assert batch.ids_as_spelt("tweet_id") == [given, 2]
    assert batch.ids_as_spelt("author_id") == [3, given]


@pytest.mark.parametrize("encode", [in_json, in_their_avro])
def test_a_spelling_that_no_feed_gives_back_leaves_a_request_in_version_1(encode):
    body = request(spelt("7", author_id="-3", quoted_tweet_id="008"), user_id="0", seen_ids=["007"])
    codec, message = encode(body)
    assert codec.scan_request(message, from_producer=True).version == 1


@pytest.mark.parametrize("hops", ["topics", "memory"])
def test_a_feed_gives_ids_back_as_they_were_spelt_and_the_tables_know_their_numbers(hops):
    pipeline = pipeline_with(worker={"hops": hops})
    pipeline.add_impressions(42, [8])
    feed = pipeline.run(request(spelt("007", author_id="03"), spelt("008", author_id=4), user_id="0042")).feed
    assert (feed["user_id"], [(one["tweet_id"], one["author_id"]) for one in feed["posts"]]) == (
        "0042",
        [("007", "03")],
    )


def test_records_for_the_tables_hold_the_number_in_version_1():
    for kind, document in {
        "label": lambda one: {"target": "post", "target_id": one, "label": "spam"},
        "impressions": lambda one: {"user_id": one, "tweet_ids": [one]},
        "viewer": lambda one: {"blocked_user_ids": [one]},
    }.items():
        message = CODEC.encode_document(kind, document("007"))[0]
        assert (message, message[:10]) == (CODEC.encode_document(kind, document(7))[0], our_schema(kind).header)


def test_a_feed_is_read_with_its_spellings():
    posts = [{"tweet_id": "007", "author_id": "12"}]
    feed = {"request_id": "r", "attempt": 1, "user_id": "0042", "posts": posts, "degraded": [], "funnel": []}
    for message in (json.dumps(feed).encode(), message_in(definition("feed"), feed)):
        found = CODEC.decode("feed", message)
        assert (found["user_id"], found["posts"][0]["tweet_id"], found["posts"][0]["author_id"]) == ("0042", "007", 12)
