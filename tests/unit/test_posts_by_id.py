"""Candidates that are filled in from the posts table, in memory."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedsieve.filters import Filter, Verdict
from feedsieve.filters.engine.queries import PostRows, Staleness, StoredPosts
from feedsieve.sandbox.traffic import by_id, make_request
from feedsieve.schemas import BadInputError
from feedsieve.schemas.catalog import our_schema
from feedsieve.schemas.model.snowflake import time_in
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.pipeline.messages import Incoming
from tests.support import NOW, ids, pipeline_with, post, request, with_ids_renamed
from tests.unit.test_equals_reference import candidates, requests

EITHER_WAY = pytest.mark.parametrize("hops", ["topics", "memory"])
CAT = {"muted_keywords": ["cat"]}
SEEN = []


class Onlooker(Filter):
    def apply(self, request, batch):
        SEEN[:] = batch.posts()
        return Verdict(batch)


def holding(*posts, hops="topics", **overrides):
    pipeline = pipeline_with(posts={"enabled": True}, worker={"hops": hops}, **overrides)
    for one in posts:
        pipeline.add_post(post(one) if isinstance(one, int) else one)
    return pipeline


def bare(*tweet_ids, **fields):
    posts = [{"tweet_id": one, "score": -float(one)} if isinstance(one, int) else one for one in tweet_ids]
    return request(**fields) | {"candidates": posts}


def repost(tweet_id, original):
    return post(tweet_id, text=None, retweeted_tweet_id=original)


def reasons(result):
    return {one["tweet_id"]: (one["filter"], one["reason"]) for one in result.removed}


@EITHER_WAY
@pytest.mark.parametrize("as_strings", [False, True])
@pytest.mark.parametrize("seed", range(10))
def test_a_request_by_id_gives_the_feed_of_the_whole_one(seed, as_strings, hops):
    whole = make_request(seed, NOW, seed=seed, candidates=500)
    first = {one["tweet_id"]: one | {"created_at_ms": time_in(one["tweet_id"])} for one in whole["candidates"][::-1]}
    whole["candidates"] = [first[one["tweet_id"]] for one in whole["candidates"]]
    if as_strings:
        whole = with_ids_renamed(whole, lambda number, _: f"at://{number}")
    slim, posts = by_id(whole)
    expected, result = pipeline_with().run(whole), holding(*posts, hops=hops).run(slim)
    assert len(result.feed["posts"]) == 20
    assert (result.feed, result.removed) == (expected.feed, expected.removed)


def comparable(result):
    return [(one["tweet_id"], one["warning"]) for one in result.feed["posts"]], result.feed["degraded"]


@settings(max_examples=300, deadline=None)
@given(requests, st.lists(candidates, max_size=25), st.sets(st.integers(1, 25), max_size=3), st.data())
def test_the_hops_agree_and_nothing_hidden_as_whole_is_shown_by_id(asked, others, deleted, data):
    """Some candidates come by id, and the table also has posts that are no candidates."""
    whole = {one["tweet_id"]: one | {"author_id": one["author_id"] or 1} for one in [*others, *asked["candidates"]]}
    sent = [whole[one["tweet_id"]] for one in asked["candidates"]]
    as_ids = data.draw(st.sets(st.sampled_from(sorted(whole))))
    slim = [by_id({"candidates": [one]})[0]["candidates"][0] if one["tweet_id"] in as_ids else one for one in sent]
    stored = [one for key, one in whole.items() if key in as_ids or one not in sent]
    asked = asked | {"flags": None}
    results = []
    for hops in ("topics", "memory"):
        pipeline = holding(*stored, hops=hops)
        for one in deleted:
            pipeline.delete_post(one)
        results.append(pipeline.run(asked | {"candidates": slim}))
    assert ids(results[0].feed) == ids(results[1].feed)

    labelled = [{"tweet_id": one["tweet_id"]} if one["tweet_id"] in deleted else one for one in sent]
    removed = pipeline_with().run(asked | {"candidates": labelled}).removed
    unsafe = {one["tweet_id"] for one in removed if one["filter"] in ("muted_keyword", "author_socialgraph")}
    assert not (unsafe | deleted) & set(ids(results[0].feed))


@EITHER_WAY
def test_what_a_candidate_gives_wins_but_tags_and_labels_add_up(hops):
    stored = post(1, tags=["a"], labels=["x"], has_media=True, engagement_count=5, score=9.0, in_network=False)
    onlooker = {"path": f"{__name__}:Onlooker", "after": "dedup_conversation"}
    pipeline = holding(stored | {"payload": "p"}, 2, hops=hops, filters={"onlooker": onlooker})
    own = {"tweet_id": 1, "tags": ["b"], "labels": ["y"], "has_media": False, "engagement_count": 0}
    unset = {"author_id": 0, "text": "", "in_network": True}
    result = pipeline.run(bare(own | unset, {"tweet_id": 2, "text": "mine", "score": -9.0}))
    one, two = SEEN
    assert (one.author_id, one.text, one.has_media, one.engagement_count) == (101, "post 1", False, 0)
    assert (one.tags, one.labels, two.text, two.in_network) == (["a", "b"], ["x", "y"], "mine", None)
    assert [(one["author_id"], one["payload"], one["score"] < 1) for one in result.feed["posts"]] == [
        (101, b"p", True),
        (102, None, True),
    ]


@EITHER_WAY
def test_a_whole_candidate_is_left_alone_unless_it_is_deleted(hops):
    pipeline = holding(post(1, text="cat", labels=["spam"]), 2, hops=hops)
    pipeline.delete_post(3)
    pipeline.delete_post(7)
    result = pipeline.run(bare(post(1), 2, post(3), post(4, retweeted_tweet_id=7), 7, 8, user_features=CAT))
    assert ids(result.feed) == [1, 2]
    assert reasons(result) == {
        3: ("vf", "the post has the label deleted, which timeline_home_recommendations drops"),
        4: ("vf", "the original 7 has the label deleted, which timeline_home_recommendations drops"),
        7: ("core_data_hydration", "it was deleted"),
        8: ("core_data_hydration", "it came as an id, and the posts table does not have it"),
    }


@EITHER_WAY
@pytest.mark.parametrize(
    ("hidden", "features"),
    [
        (post(50, text="a cat"), CAT),
        (post(50, other_texts=["a cat"]), CAT),
        (post(50, text="a cat"), {"rules": [{"name": "cats", "words": ["cat"]}]}),
        (post(50, other_texts=["a cat"]), {"rules": [{"name": "cats", "words": ["cat"]}]}),
        (post(50, tags=["Server:a.example"]), {"rules": [{"name": "servers", "any_tags": ["server:*.example"]}]}),
        (post(50, tags=["account:b@a.example"]), {"rules": [{"name": "b", "any_tags": ["account:b@a.example"]}]}),
        (post(50, author_id=77), {"blocked_user_ids": [77]}),
        (post(50, labels=["spam"]), {}),
        (post(50, visibility_reason={"kind": "hate", "action": "drop"}), {}),
    ],
)
def test_what_a_stored_post_shows_is_read_from_the_table(hops, hidden, features):
    showing = [repost(1, 50), post(2, quoted_tweet_id=50), repost(3, 40), repost(4, 41)]
    posts = [*showing, post(40, quoted_tweet_id=50), repost(41, 50), hidden, 5]
    for one in range(1, 5):
        assert ids(holding(*posts, hops=hops).run(bare(one, 5, user_features=features)).feed) == [5]
        assert ids(holding(*posts[:-2], 50, 5, hops=hops).run(bare(one, 5, user_features=features)).feed) == [one, 5]


def test_a_quote_takes_the_tags_that_name_a_source_and_no_others():
    quoted = post(50, tags=["lang:de", "server:a", "visibility:unlisted", "by:b@a", "account:b@a", "label:rude"])
    onlooker = {"path": f"{__name__}:Onlooker", "after": "dedup_conversation"}
    holding(quoted, post(1, quoted_tweet_id=50, tags=["lang:en"]), filters={"onlooker": onlooker}).run(bare(1))
    assert [one.tags for one in SEEN] == [["lang:en", "server:a", "account:b@a", "label:rude"]]


@EITHER_WAY
def test_a_reply_answers_for_its_stored_ancestors_and_shares_their_thread(hops):
    thread = [post(50), *(post(one, in_reply_to_tweet_id=one + 1) for one in range(45, 50))]
    replies = post(1, in_reply_to_tweet_id=45), post(2, in_reply_to_tweet_id=50), 3
    assert ids(holding(*thread, *replies, hops=hops).run(bare(1, 2, 3)).feed) == [1, 3]
    blocking = bare(1, 3, user_features={"blocked_user_ids": [150]})
    assert ids(holding(*thread, *replies, hops=hops).run(blocking).feed) == [3]
    (pipeline := holding(*thread, *replies, hops=hops)).add_label(
        {"target": "author", "target_id": 149, "label": "spam"}
    )
    assert ids(pipeline.run(bare(1, 3)).feed) == [3]


@EITHER_WAY
def test_a_stored_post_counts_through_a_whole_candidate_that_was_removed(hops):
    pipeline = holding(post(1, quoted_tweet_id=2), post(3, labels=["spam"]), 4, hops=hops)
    assert ids(pipeline.run(bare(1, post(2, retweeted_tweet_id=3, created_at_ms=1), 4)).feed) == [4]


@EITHER_WAY
@pytest.mark.parametrize("gone", [{"created_at_ms": 1}, {"score": -9.0}], ids=["before_scoring", "after_scoring"])
class TestWhatAStoredPostTakesFromARemovedCandidate:
    """Only the request has that candidate's fields, so they must reach the later stages."""

    def pipeline(self, hops, *posts):
        selection = {"top_k": 2, "refill_up_to": 2, "feed_size": 2}
        return holding(*posts, 4, hops=hops, selection=selection)

    def test_the_posts_above_a_parent_count(self, hops, gone):
        pipeline = self.pipeline(hops, post(1, in_reply_to_tweet_id=2))
        pipeline.add_label({"target": "post", "target_id": 3, "label": "spam"})
        assert ids(pipeline.run(bare(1, post(2, in_reply_to_tweet_id=3, **gone), 4)).feed) == [4]

    @pytest.mark.parametrize("showing", [repost(1, 2), post(1, quoted_tweet_id=2)])
    def test_a_shown_text_gets_its_warning(self, hops, gone, showing):
        features = {"rules": [{"name": "cats", "words": ["cat"], "action": "warn"}]}
        asked = bare(1, post(2, text="a cat", **gone), 4, user_features=features)
        feed = self.pipeline(hops, showing).run(asked | {"flags": {"retweet_deduplication": False}}).feed
        assert [(one["tweet_id"], one["warning"]) for one in feed["posts"]] == [(1, "cats"), (4, None)]

    @pytest.mark.parametrize("quote", [1, post(1, quoted_tweet_id=2, score=0.0)])
    def test_an_older_row_does_not_take_its_place(self, hops, gone, quote):
        pipeline = self.pipeline(hops, post(1, quoted_tweet_id=2), post(2, labels=["spam"], quoted_tweet_id=3), 3)
        assert ids(pipeline.run(bare(quote, post(2, **gone), 4)).feed) == [1, 4]


@EITHER_WAY
@pytest.mark.parametrize("drops_duplicates", [True, False])
@pytest.mark.parametrize("stored", [post(1, labels=["spam"]), post(1, quoted_tweet_id=50)])
def test_a_whole_candidate_answers_for_its_bare_copy(hops, drops_duplicates, stored):
    selection = {"top_k": 2, "refill_up_to": 2, "feed_size": 2}
    pipeline = holding(stored, post(50, labels=["spam"]), 2, hops=hops, selection=selection)
    asked = bare(post(1, score=0.0), 2, {"tweet_id": 1, "score": -9.0}, flags={"drop_duplicates": drops_duplicates})
    assert ids(pipeline.run(asked).feed) == [2]


@EITHER_WAY
def test_a_missing_post_hides_nothing_and_loops_end(hops):
    loop = repost(4, 5), repost(5, 4), post(6, in_reply_to_tweet_id=6, quoted_tweet_id=6)
    pipeline = holding(repost(1, 70), post(2, quoted_tweet_id=71), post(3, in_reply_to_tweet_id=72), *loop, hops=hops)
    result = pipeline.run(bare(1, 2, 3, 4, 6, user_features=CAT))
    assert (ids(result.feed), result.feed["degraded"]) == ([1, 2, 3, 4, 6], [])
    assert result.feed["funnel"][0]["received"] == 5


@EITHER_WAY
def test_no_flag_lets_an_unknown_id_through(hops):
    flags = dict.fromkeys(("core_data_hydration", "age"), False)
    assert ids(holding(1, hops=hops).run(bare(1, 2, flags=flags)).feed) == [1]


async def with_change_before(stage_name, pipeline, value, change):
    for name, stage in pipeline._stages.by_name.items():
        if name == stage_name:
            change()
        value = (outcome := await stage(Incoming(value, NOW))).value
    return outcome.feed


@pytest.mark.parametrize("stage", ["scorer", "visibility", "conversation"])
async def test_an_edit_between_two_stages_escapes_no_mute(stage):
    posts = 1, repost(2, 50), post(3, quoted_tweet_id=51), 4, post(5, quoted_tweet_id=52), 6, 7, 50, 51, 52
    pipeline = holding(*posts, post(8, in_reply_to_tweet_id=53), 53)

    def edit():
        for one in (1, 50, 51, 53):
            pipeline.add_post(post(one, text="a cat"))
        pipeline.delete_post(4)
        pipeline.delete_post(52)
        pipeline.add_post(post(6, engagement_count=99))
        pipeline.add_post(post(7))

    message, _ = pipeline._codec.encode_document("request", bare(*range(1, 9), user_features=CAT))
    feed = await with_change_before(stage, pipeline, message, edit)
    assert (ids(feed), feed["degraded"]) == ([6, 7, 8], [])


@pytest.mark.parametrize("stage", ["scorer", "visibility", "conversation"])
async def test_an_edit_of_what_a_whole_candidate_shows_escapes_no_mute(stage):
    pipeline = holding(2, 50)

    def edit():
        for one in (2, 50):
            pipeline.add_post(post(one, text="a cat"))

    asked = bare(post(1, quoted_tweet_id=50), post(2), user_features=CAT)
    feed = await with_change_before(stage, pipeline, pipeline._codec.encode_document("request", asked)[0], edit)
    assert ids(feed) == [2]


async def test_the_inner_topics_carry_candidates_as_they_were_sent():
    pipeline = holding(post(1, text="secret"), post(2, quoted_tweet_id=1))
    message, _ = pipeline._codec.encode_document("request", bare(2, post(3, text="whole")))
    scoring = (await pipeline._stages.pre_scoring(Incoming(message, NOW))).value
    sent = pipeline._codec.scan_request(scoring, from_producer=False).batch.posts()
    assert [(one.tweet_id, one.author_id, one.text) for one in sent] == [(2, None, None), (3, 103, "whole")]
    assert b"secret" not in scoring
    with pytest.raises(BadInputError, match=r"posts\.enabled is false here"):
        await pipeline_with()._stages.visibility(
            Incoming((await pipeline._stages.scorer(Incoming(scoring, NOW))).value, NOW)
        )


@EITHER_WAY
def test_a_stored_string_id_raises_the_feed_to_version_2(hops):
    pipeline = holding(post(1, author_id="ana"), post(2, author_id="007"), post(3) | {"tweet_id": "003"}, hops=hops)
    feed = pipeline.run(bare(1, 2, 3)).feed
    assert [(one["tweet_id"], one["author_id"]) for one in feed["posts"]] == [(1, "ana"), (2, "007"), (3, 103)]
    assert pipeline.run(bare({"tweet_id": "03"})).feed["posts"][0]["tweet_id"] == "03"


def test_a_request_by_id_is_written_in_the_slim_schema():
    codec, slim = holding()._codec, our_schema("request_by_id").header
    asked = bare(*({"tweet_id": 2**60 + one} for one in range(1500)), limit=5)
    message, record = codec.encode_document("request", asked)
    assert (message[:10], len(message) // 1500, record["limit"]) == (slim, 13, 5)
    scanned = codec.scan_request(message, from_producer=True)
    assert (scanned.version, scanned.batch.ids()) == (2, [one["tweet_id"] for one in asked["candidates"]])
    with_nulls = bare({"tweet_id": "a", "text": None, "tags": ["t"], "in_network": True}, progress=None)
    assert codec.encode_document("request", with_nulls)[0][:10] == slim
    for other in (bare(), bare(1, post(2)), bare({"tweet_id": 1, "labels": ["spam"]})):
        assert codec.encode_document("request", other)[0][:10] == our_schema("request").header


@pytest.mark.parametrize(
    ("fields", "error"),
    [
        ({"author_id": None}, "author_id: a stored post must have one"),
        ({"tweet_id": "00"}, "tweet_id: a stored post must have one"),
        ({"created_at_ms": NOW // 1000}, "created_at_ms"),
        ({"text": "é" * 40_000}, r"text: 80,000 is over the limit .*text_bytes"),
        ({"other_texts": ["a" * 70_000]}, "a text in other_texts"),
        ({"ancestors": list(range(1, 1002))}, "post_list_items"),
        ({"payload": "a" * 600_000}, "the post: .* is over the limit"),
        ({"txet": "a"}, "did you mean 'text'"),
    ],
)
def test_a_bad_post_is_refused_with_its_cause(fields, error):
    with pytest.raises(BadInputError, match=error):
        holding(post(1) | fields)


def test_posts_need_their_setting():
    with pytest.raises(BadInputError, match=r"posts\.enabled is false"):
        pipeline_with().add_post(post(1))


def test_a_request_cannot_grow_without_bound():
    pipeline = holding(post(1, text="a" * 600), limits={"message_bytes": 20_000})
    with pytest.raises(BadInputError, match="filled in from the posts table, they are over the limit"):
        pipeline.run(bare(*[1] * 300))
    pipeline = holding(post(1, ancestors=list(range(2, 30))), 40, limits={"list_ids": 29})
    feed = pipeline.run(bare(1, 40, 41)).feed
    assert (ids(feed), feed["degraded"]) == ([40], ["core_data_hydration"])


def with_trouble(pipeline, staleness, *unreadable):
    read = pipeline._tables._methods[StoredPosts]

    def read_with_trouble(request, query):
        if not staleness:
            raise UnavailableError("Redis is away")
        rows = zip(query.post_ids, read(request, query).rows, strict=True)
        return PostRows([None if one in unreadable else row for one, row in rows], staleness)

    pipeline._tables._methods[StoredPosts] = read_with_trouble
    return pipeline


@EITHER_WAY
@pytest.mark.parametrize(
    ("staleness", "unreadable", "expected"),
    [
        (Staleness("it is behind", False), (), [1, 2, 3, 4, 5, 6]),
        (Staleness("it lacks rows", True), (1, 7, 50), [5, 6]),
        (None, (), [6]),
    ],
)
def test_a_table_in_trouble_shows_in_the_feed_and_ends_no_scroll(hops, staleness, unreadable, expected):
    posts = 1, repost(2, 50), post(3, in_reply_to_tweet_id=50), post(4, quoted_tweet_id=2), 5, 50
    pipeline = with_trouble(
        holding(*posts, hops=hops, filters={"dedup_conversation": {"enabled": False}}), staleness, *unreadable
    )
    feed = pipeline.run(bare(1, 2, 3, 4, 5, post(6, quoted_tweet_id=50), 7, cursor="")).feed
    assert (ids(feed), feed["degraded"], bool(feed["cursor"])) == (expected, ["core_data_hydration"], True)


@pytest.mark.parametrize("stage", ["scorer", "visibility", "conversation"])
async def test_trouble_that_begins_in_a_later_stage_shows_too(stage):
    pipeline = holding(1)
    message, _ = pipeline._codec.encode_document("request", bare(1))
    feed = await with_change_before(
        stage, pipeline, message, lambda: with_trouble(pipeline, Staleness("behind", False))
    )
    assert (ids(feed), feed["degraded"]) == ([1], ["core_data_hydration"])


class ByEngagement:
    def score(self, request, batch):
        return batch.engagement_count


@EITHER_WAY
@pytest.mark.parametrize("scorer", ["baseline", "external", f"{__name__}:ByEngagement"])
def test_every_scorer_sees_the_stored_posts(hops, scorer):
    posts = post(1, engagement_count=1), repost(2, 50), post(3, engagement_count=5), post(50, engagement_count=9)
    asked = bare(*({"tweet_id": one} for one in (1, 2, 3)))
    assert ids(holding(*posts, hops=hops, scorer=scorer).run(asked).feed) == [2, 3, 1]


@EITHER_WAY
def test_each_round_that_fills_a_page_judges_whole_posts(hops):
    posts = [post(one, labels=["spam"] * (one % 50 != 0)) for one in range(1, 301)]
    assert ids(holding(*posts, hops=hops).run(bare(*range(1, 301))).feed) == [50, 100, 150, 200, 250, 300]
