"""The compiled filling in of candidates and its Python twin make the same of any rows."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedsieve.schemas import BadInputError
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.ids import as_id
from feedsieve.schemas.wire import _scan, slow_fill
from feedsieve.schemas.wire.post_rows import HEAD, NO_ROW, content_of, deletion_of, refusal_of
from feedsieve.streams.codecs import build_codec
from tests.support import post, request, settings_with

CODEC = build_codec(settings_with())


def posts_with(ids, **required):
    texts = st.sampled_from(["", " ", "a", "é" * 70])
    id_fields = "retweeted_tweet_id", "quoted_tweet_id", "in_reply_to_tweet_id", "in_reply_to_user_id", "author_id"
    optional = dict.fromkeys(id_fields, ids) | {
        **dict.fromkeys(("text", "quoted_text", "payload"), texts),
        "labels": st.lists(texts, max_size=2),
        "ancestors": st.lists(ids, max_size=2),
        "has_media": st.booleans(),
        "engagement_count": st.sampled_from([0, 7, 2**62]),
        "score": st.sampled_from([0.0, 1.5]),
        "visibility_reason": st.just({"kind": None, "action": None}),
    }
    if ids is ANY_ID:
        optional |= {"other_texts": st.lists(texts, max_size=2)}
        optional |= {"tags": st.lists(texts | st.sampled_from(["server:a", "Account:é"]), max_size=2)}
        optional |= {"ancestor_user_ids": st.lists(ids, max_size=2), "attributes": st.sampled_from([{}, {"a": 1.5}])}
    return st.fixed_dictionaries(
        required, optional={name: one for name, one in optional.items() if name not in required}
    )


NUMBER = st.sampled_from([0, 1, 2, 3, 2**63 - 1])
ANY_ID = NUMBER | st.sampled_from(["a", "b", "002"])
stored_posts = posts_with(ANY_ID, tweet_id=ANY_ID.filter(bool), author_id=ANY_ID.filter(bool))
sent_posts = st.sampled_from([NUMBER, ANY_ID]).flatmap(
    lambda ids: st.lists(posts_with(ids, tweet_id=ids) | st.fixed_dictionaries({"tweet_id": ids}), max_size=6)
)


def filled(twin, scanned, table):
    ids = scanned.batch.plain_ids()
    twin.drop_expired(rows := [table.get(one, NO_ROW) for one in ids], 50)
    message, spans = scanned.batch.message_spans()
    posts = latest = twin.overlaid(message, scanned.version, spans, rows)
    known, rounds = twin.RowMap(), []
    known.put(ids, posts)
    while named := twin.newly_named(latest, known):
        rounds.append(named)
        known.put(named, rows := list(map(table.get, named)))
        posts = posts + (latest := list(filter(None, rows)))
    array, heads = twin.joined(posts, known, 10**6)
    columns = Columns.of_array(array)
    return columns.posts(), columns.ids_as_spelt("tweet_id"), columns.ids_as_spelt("author_id"), heads.tolist(), rounds


@settings(max_examples=1000, deadline=None)
@given(st.lists(st.tuples(stored_posts, st.sampled_from("sssssdrx")), max_size=7), sent_posts)
def test_the_twins_agree(stored, sent):
    table = {}
    for document, kind in stored:
        post_id, record = as_id(document["tweet_id"]), CODEC.encode_document("post", document)[1]
        content = {"d": deletion_of(post_id), "r": refusal_of(post_id)}.get(kind, content_of(record))
        table[post_id] = content.as_row(50 if kind == "x" else 51, (1, 2, 3))
    scanned = CODEC.scan_request(CODEC.encode_document("request", request(*sent))[0], from_producer=True)
    assert filled(_scan, scanned, table) == filled(slow_fill, scanned, table)


@given(st.integers(0, 80), st.binary(max_size=6), st.booleans())
def test_a_damaged_row_is_never_read_past_its_end(at, junk, is_cut):
    record = CODEC.encode_document("post", post(1, ancestors=[1, "a"], retweeted_tweet_id=1, attributes={"a": "b"}))[1]
    row = content_of(record).as_row(51, (1, 2, 3))
    row = row[: HEAD.size + at] + junk + (b"" if is_cut else row[HEAD.size + at + len(junk) :])
    try:
        (known := _scan.RowMap()).put([1], [row])
        _scan.newly_named([row], known)
        array, _ = _scan.joined([row], known, 10**6)
    except (BadInputError, ValueError):
        return
    assert len(array) < 4 * len(row)


@pytest.mark.parametrize("twin", [_scan, slow_fill])
def test_a_row_with_fewer_or_more_fields_opens(twin):
    """As one of an earlier or a later version has."""
    row = content_of(CODEC.encode_document("post", post(1))[1]).as_row(51, (1, 2, 3))
    fewer, more = (
        row[:2] + bytes([row[2] + change]) + rest for change, rest in ((-3, row[3:-3]), (1, row[3:] + b"\2\2"))
    )
    assert len({twin.joined([one], twin.RowMap(), 1000)[0] for one in (row, fewer, more)}) == 1
