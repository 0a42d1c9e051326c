"""A stage that is handed a request in memory does what it would have done with the message."""

import pytest

from feedsieve.schemas.wire.plans import plan_for
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.tracing import encoded_trace
from tests.support import NOW, ids, pipeline_with, post, request, with_ids_renamed

RULES = [{"name": "sports", "tags": ["topic:sports"], "action": "warn"}, {"name": "no", "tags": ["lang:fi"]}]
POSTS = [
    post(1, tags=["lang:fi", "topic:sports"]),
    post(2, labels=["spam"], text="a muted word"),  # it does not reach scoring, and still hides its quote
    post(3, quoted_tweet_id=2),
    post(4, labels=["spam"]),
    post(5, quoted_tweet_id=4),
    post(6, labels=["nsfw"], score=-0.5),
    post(7, tags=["topic:sports"], score=5.0),
    post(8, author_id=500),
    post(9, in_reply_to_tweet_id=1),
    *map(post, range(10, 15)),
]


def pipeline_for(hops, rename):
    pipeline = pipeline_with(worker={"hops": hops}, viewers={"enabled": True}, relations={"enabled": True})
    viewer = rename(9, False)
    pipeline.put_viewer(viewer, {"muted_keywords": ["muted"], "rules": RULES})
    pipeline.add_relation({"user_id": viewer, "kind": "blocks", "target": str(rename(500, False))})
    pipeline.add_relation({"user_id": viewer, "kind": "follows", "target": str(rename(106, False))})
    pipeline.add_label({"target": "author", "target_id": rename(101, False), "label": "spam"})
    return pipeline


@pytest.mark.parametrize("rename", [lambda number, _: number, lambda number, _: f"id:{number}"])
def test_a_scroll_gets_the_same_pages_and_reasons(rename):
    def scroll(hops):
        pipeline, results, cursor = pipeline_for(hops, rename), [], ""
        while cursor is not None:
            body = request(*POSTS, request_id=f"page {len(results)}", limit=4, cursor=cursor)
            results.append(pipeline.run(with_ids_renamed(body, rename)))
            cursor = results[-1].feed["cursor"]
        return [(one.feed | {"cursor": None}, one.removed) for one in results]

    pages = scroll("memory")
    assert pages == scroll("topics")
    assert [one for feed, _ in pages for one in ids(feed)] == [rename(n, True) for n in (7, 6, *range(10, 15))]
    assert [one["warning"] for one in pages[0][0]["posts"]] == ["sports", "nsfw", None, None]


@pytest.mark.parametrize("hops", ["topics", "memory"])
def test_a_list_at_its_limit_may_grow_by_what_is_stored(hops):
    pipeline = pipeline_with(worker={"hops": hops}, relations={"enabled": True}, limits={"list_ids": 100})
    pipeline.add_relation({"user_id": 9, "kind": "follows", "target": 101})
    body = request(post(1, labels=["do_not_amplify"]), user_features={"followed_user_ids": list(range(1, 101))})
    assert ids(pipeline.run(body).feed) == [1]


def test_put_viewer_says_so_where_no_feed_will_read_it():
    with pytest.warns(UserWarning, match="viewers.enabled is false"):
        pipeline_with().put_viewer(9, {"blocked_user_ids": [1]})


def trace_of(*arguments):
    version, body = encoded_trace(*arguments)
    return plan_for("trace", version).scan(body, 0, 0, 2**20)[0]


async def test_a_stage_that_is_tried_twice_does_the_same_twice():
    pipeline = pipeline_for("memory", lambda number, _: number)
    message = Incoming(pipeline._codec.encode_document("request", request(*POSTS))[0], NOW)
    for name, stage in pipeline._stages.by_name.items():
        first = await stage(message)
        value, trace = first.value, trace_of(name, 1, first)
        again = await stage(message)
        assert (again.value, trace_of(name, 1, again)["removals"]) == (value, trace["removals"])
        message = message.after(again)
    assert ids(again.feed) == [7, 6, 10, 11, 12, 13, 14]
