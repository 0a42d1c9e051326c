"""String ids, tags and attributes, as filters and readers get them."""

import json
import math
import subprocess
import sys
import uuid
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from feedsieve.filters import Filter, PostFilter, Verdict
from feedsieve.schemas import id_hash
from feedsieve.schemas.catalog import our_schema
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.wire.plans import hashes_of
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.tables.labels.key import label_key, label_of_key
from tests.support import ROOT, cli, ids, json_lines, pipeline_with, post, request, settings_with
from tests.writers import ATTRIBUTES, AUTHOR, EVERY_NEW_FIELD, POST

CODEC = build_codec(settings_with())


def batch_of(body):
    return CODEC.scan_request(CODEC.encode_document("request", body)[0], from_producer=True).batch


def test_the_compiled_hash_is_hashlibs_at_every_length():
    texts = ["é" + "x" * size for size in range(511)]
    assert hashes_of(texts).tolist() == list(map(id_hash, texts))
    assert hashes_of(texts[::-7]).tolist() == list(map(id_hash, texts[::-7]))


@pytest.mark.parametrize(
    ("given_as", "comes_as"),
    [
        ("12", 12),
        ("-7", -7),
        (str(2**63 - 1), 2**63 - 1),
        (str(2**63), str(2**63)),
        ("1e3", "1e3"),
        ("٣", "٣"),
        (uuid.UUID(int=1), str(uuid.UUID(int=1))),
    ],
)
def test_a_string_that_spells_an_int64_is_that_number(feedsieve_pipeline, given_as, comes_as):
    body = request(post(1) | {"tweet_id": given_as}, user_id=given_as)
    feed = feedsieve_pipeline.run(body).feed
    assert (feed["posts"][0]["tweet_id"], feed["user_id"]) == (comes_as, comes_as)
    assert type(feed["posts"][0]["tweet_id"]) is type(feed["user_id"]) is type(comes_as)
    assert CODEC.encode_document("request", body)[0][:10] == our_schema("request", 1 + isinstance(comes_as, str)).header


def test_a_string_id_holds_no_time(feedsieve_pipeline):
    posts = [post(1, created_at_ms=None) | {"tweet_id": f"post-{number}"} for number in range(50)]
    reasons = {one["reason"] for one in feedsieve_pipeline.run(request(*posts)).removed}
    assert reasons == {"it has no created_at_ms, and its id holds no time"}


def test_a_number_that_equals_a_strings_hash_does_not_take_on_its_labels(feedsieve_pipeline):
    crafted = id_hash(POST)
    posts = [post(1) | {"tweet_id": crafted}, post(2, quoted_tweet_id=POST), post(3, quoted_tweet_id=crafted)]
    feedsieve_pipeline.add_label({"target": "post", "target_id": POST, "label": "deleted"})
    assert ids(feedsieve_pipeline.run(request(*posts)).feed) == [crafted, 3]
    other = pipeline_with()
    other.add_label({"target": "post", "target_id": crafted, "label": "deleted"})
    assert ids(other.run(request(*posts)).feed) == [2]


names = st.text('a1:"\\-', min_size=1, max_size=5)


@given(st.integers(-9, 9) | names.filter(lambda one: id_hash(one) < -(2**32)), names)
def test_no_two_labels_share_a_kafka_key(target_id, name):
    key = label_key({"target": "post", "target_id": target_id, "label": name})
    assert label_of_key(key) == (("post", target_id), name)


def test_a_labels_key_is_plain_where_that_is_clear():
    pairs = [(5, "withheld:DE"), (POST, "spam"), (AUTHOR, "withheld:DE")]
    keys = [label_key({"target": "post", "target_id": one, "label": name}).decode() for one, name in pairs]
    assert keys == ["post:5:withheld:DE", f"post:{POST}:spam", f'post:"{AUTHOR}":withheld:DE']


class OwnOnColumns(Filter):
    def apply(self, request, batch):
        return Verdict(batch).remove(batch.quoted_user_id == request.user_id, "{} quotes you", batch.author_id)


class FollowedOnly(PostFilter):
    def reject(self, request, post):
        return (
            None if post.author_id in request.user_features.followed_user_ids else f"{post.author_id} is not followed"
        )


def test_filters_that_were_written_for_numbers_work_on_strings():
    filters = {name: {"path": f"tests.unit.test_ids:{name}"} for name in ("OwnOnColumns", "FollowedOnly")}
    posts = [post(1, author_id="ana", quoted_user_id="me"), post(2, author_id="bo"), post(3, author_id="ana")]
    result = pipeline_with(filters=filters).run(
        request(*posts, user_id="me", user_features={"followed_user_ids": ["ana"]})
    )
    assert (ids(result.feed), [one["reason"] for one in result.removed]) == (
        [3],
        ["ana quotes you", "bo is not followed"],
    )


def test_tags_and_attributes_as_columns_and_on_posts():
    batch = batch_of(EVERY_NEW_FIELD).select(np.array([2, 0]))
    assert (batch.ids(), batch.ids("conversation_id")) == ([3, POST], [0, "root"])
    assert batch.conversation_id.tolist() == [0, id_hash("root")]
    assert [batch.has_tag(tag).tolist() for tag in ("LANG:en", "lang:*", "lang:e")] == [[False, True]] * 2 + [
        [False] * 2
    ]
    assert {name: batch.attribute(name) for name in ATTRIBUTES} == {
        name: [None, one] for name, one in ATTRIBUTES.items()
    }
    numbers = [[None if math.isnan(one) else one for one in batch.numbers(name)] for name in (*ATTRIBUTES, "other")]
    assert numbers == [[None, 2.0**60], [None, 9.5], [None, 1.0], [None, None], [None, None]]
    assert [(one.tags, one.attributes) for one in batch.posts()] == [(None, None), (["lang:en"], ATTRIBUTES)]


def test_an_id_that_a_filter_was_given_counts_as_its_hash_beside_an_array():
    batch = batch_of(EVERY_NEW_FIELD)
    for author in (batch.ids("author_id")[0], batch.posts()[0].author_id):
        assert (batch.author_id == author).tolist() == np.isin(batch.author_id, author).tolist() == [True, False, False]
        assert author in batch.author_id
        assert np.isin(author, batch.author_id)


def test_attributes_take_a_uuid_and_a_decimal():
    batch = batch_of(request(post(1, attributes={"shop": uuid.UUID(int=1), "price": Decimal("9.50")})))
    assert batch.posts()[0].attributes == {"shop": str(uuid.UUID(int=1)), "price": 9.5}
    with pytest.raises(TypeError, match="tags is not one of the string fields"):
        batch.strings("tags")


def test_the_new_columns_of_a_request_in_version_1_are_empty():
    batch = batch_of(request(1))
    assert (batch.conversation_id.tolist(), batch.has_tag("*").tolist(), batch.attribute("a")) == ([0], [False], [None])
    assert math.isnan(batch.numbers("a")[0])
    assert batch.posts()[0].tags is None


def test_the_example_filter_reads_tags_and_attributes():
    filters = {"budget": {"path": "examples.filters:WithinBudget"}}
    posts = [
        post(1, tags=["kind:offer"], attributes={"price": 30}),
        post(2, attributes={"price": 30}),
        post(3, tags=["kind:offer"], attributes={"price": 9.5}),
    ]
    assert ids(pipeline_with(filters=filters).run(request(*posts, attributes={"budget": 20})).feed) == [2, 3]


def test_attributes_keep_their_types_in_json():
    assert json.loads(to_json_line({"user_id": 1, "attributes": ATTRIBUTES})) == {
        "user_id": "1",
        "attributes": ATTRIBUTES,
    }


@pytest.mark.tier("test")
def test_the_slower_path_gives_the_same_feed():
    feeds = [
        cli("filter", "-", "--json", stdin=json.dumps(EVERY_NEW_FIELD), variables={"FEEDSIEVE_PURE_PYTHON": on})
        for on in ("", "1")
    ]
    (compiled,), (slower,) = (json_lines(one.stdout) for one in feeds)
    assert compiled == slower
    assert (ids(compiled), compiled["removed"][0]["reason"]) == ([POST], "its author, did:plc:bob, is blocked")


@pytest.mark.tier("test")
def test_a_type_checker_catches_a_misspelt_field(tmp_path):
    (tmp_path / "feedsieve").mkdir()
    (tmp_path / "feedsieve/__init__.py").touch()
    (tmp_path / "feedsieve/schemas").symlink_to(ROOT / "schemas")
    body = "request: RequestDict = {'request_id': 'r', 'user_id': 'me', 'candidates': [{'tweet_id': 1, 'tag': []}]}"
    (tmp_path / "user.py").write_text(f"from feedsieve.schemas import RequestDict\n{body}")
    command = [
        sys.executable,
        "-m",
        "mypy",
        "--no-site-packages",
        "--ignore-missing-imports",
        "--follow-imports=silent",
        "user.py",
    ]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert 'Extra key "tag" for TypedDict "CandidateDict"' in output
    assert "Found 1 error" in output
