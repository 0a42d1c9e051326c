"""What relations do to a feed, and their keys."""

import uuid

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.ids import as_id
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.tables.encoder import Encoder
from feedsieve.streams.tables.relations.key import Tie, relation_key, tie_of_key
from tests.support import NOW, ids, pipeline_with, post, request, settings_with

ON = {"relations": {"enabled": True}}


def feed_with(relations, body, **settings):
    pipeline = pipeline_with(**ON, **settings)
    for one in relations:
        pipeline.add_relation({"user_id": 9, **one})
    return pipeline.run(body).feed


@pytest.mark.parametrize("other", [101, "did:plc:bob", uuid.UUID(int=5)])
def test_each_kind_adds_to_what_the_request_gives(other):
    first, given_ = post(1, author_id=other, text="James Bond is 007"), {"blocked_user_ids": [102]}
    body = request(first, 2, post(3, text="room 7"), user_features=given_)
    assert ids(feed_with([], body)) == [1, 3]
    for relation in (
        {"kind": "blocks", "target": other},
        {"kind": "mutes", "target": other},
        {"kind": "blocks", "user_id": other, "target": 9},
        {"kind": "mutes_word", "target": "007"},
    ):
        assert ids(feed_with([relation], body)) == [3]
    assert ids(feed_with([{"kind": "mutes", "user_id": other, "target": 9}], body)) == [1, 3]

    for kind, fields in (
        ("subscribes", {"subscription_author_id": other}),
        ("follows", {"labels": ["do_not_amplify"]}),
    ):
        body = request(first | fields)
        assert (ids(feed_with([], body)), ids(feed_with([{"kind": kind, "target": other}], body))) == ([], [1])


def test_the_newest_event_wins_in_any_order_and_one_with_no_time_comes_after_the_last():
    block = {"kind": "blocks", "target": 101, "event_time_ms": NOW}
    undo = block | {"active": False, "event_time_ms": NOW + 1}
    assert ids(feed_with([block, undo], request(1))) == ids(feed_with([undo, block], request(1))) == [1]
    assert ids(feed_with([block, undo | {"event_time_ms": NOW}], request(1))) == []
    at_once = [one | {"event_time_ms": None} for one in (block, undo) * 20]
    assert (ids(feed_with(at_once, request(1))), ids(feed_with(at_once[:-1], request(1)))) == ([1], [])


@pytest.mark.parametrize(("kind", "target"), [("mutes", 101), ("mutes_word", "post")])
def test_one_expires_by_the_requests_time(kind, target):
    timed = [{"kind": kind, "target": target, "expires_at_ms": NOW + 1}]
    assert ids(feed_with(timed, request(1))) == []
    assert ids(feed_with(timed, request(1, requested_at_ms=NOW + 1))) == [1]


def test_more_words_than_the_limit_degrade_the_feed_and_the_newest_count():
    words = [{"kind": "mutes_word", "target": word} for word in ("old", "newer", "newest")]
    feed = feed_with(words, request(post(1, text="old"), post(2, text="newest")), limits={"muted_words": 2})
    assert (ids(feed), feed["degraded"]) == ([1], ["muted_keyword"])


def test_the_newest_words_are_those_with_the_latest_event_times_whenever_they_arrive():
    times = {"newest": 1, "newer": 2, "oldest": 9, "old": 5}
    words = [{"kind": "mutes_word", "target": word, "event_time_ms": NOW - age} for word, age in times.items()]
    body = request(*(post(n, text=word) for n, word in enumerate(times, 1)))
    assert ids(feed_with(words, body, limits={"muted_words": 2})) == [3, 4]
    assert ids(feed_with([*words, words[2] | {"event_time_ms": NOW}], body, limits={"muted_words": 2})) == [2, 4]


async def test_a_scorer_gets_those_that_concern_its_posts_with_ids_as_they_were_given():
    pipeline = pipeline_with(**ON)
    for target in ("ana", 102, *range(1000, 3000)):
        pipeline.add_relation({"user_id": 9, "kind": "follows", "target": target})
    body = request(post(1, author_id="ana"), 2, 3, user_features={"followed_user_ids": ["zoe", 5]})
    codec = build_codec(settings_with())
    scoring = await pipeline._stages.pre_scoring(Incoming(codec.encode_document("request", body)[0], NOW))
    passed_on = codec.decode_stored("request", scoring.value, in_columns=False)
    assert set(passed_on["user_features"]["followed_user_ids"]) == {"ana", 102, "zoe", 5}


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"kind": "block"}, "kind: unknown value 'block'; did you mean 'blocks'"),
        ({"target": " "}, "target: must not be blank"),
        ({"target": "x" * 513}, "target: a string id must have 1 to 512 bytes"),
        ({"target": 1.5}, "target: 1.5 is a float"),
        ({"kind": "mutes_word", "target": "x" * 201}, "muted_word_chars"),
        ({"event_time_ms": NOW // 1000}, "event_time_ms: .* looks like seconds"),
        ({"event_time_ms": 4 * 10**12}, "event_time_ms: .* ahead of the clock"),
        ({"expires_at_ms": NOW * 1000}, "expires_at_ms: .* looks like microseconds"),
    ],
)
def test_bad_input_names_its_field(fields, error):
    with pytest.raises(BadInputError, match=error):
        feed_with([{"kind": "blocks", "target": 1, **fields}], request())


def test_one_that_no_feed_would_read_is_refused():
    with pytest.raises(BadInputError, match=r"relations\.enabled is false"):
        pipeline_with().add_relation({"user_id": 9, "kind": "blocks", "target": 1})


def test_the_key_is_plain_where_that_is_clear():
    encoder = Encoder(settings_with(**ON), build_codec(settings_with()))
    relation = {"user_id": "did:plc:me", "kind": "blocks", "target": "did:plc:bob"}
    assert encoder.encode("relations", relation).key == b"did:plc:me:blocks:did:plc:bob"


AWKWARD = st.lists(st.sampled_from([":blocks:", ":mutes_word:", ":", '"', "\\", "7", "a", "\n"]), min_size=1).map(
    "".join
)


@given(AWKWARD, st.sampled_from(["blocks", "mutes_word"]), AWKWARD)
def test_no_two_relations_share_a_key(user_id, kind, target):
    tie = Tie(as_id(user_id), kind, target if kind == "mutes_word" else as_id(target))
    assert tie_of_key(relation_key(tie)) == tie
