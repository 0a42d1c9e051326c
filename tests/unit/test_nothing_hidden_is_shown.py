"""By what a viewer would see. tests/e2e/test_hidden_posts.py does the same on a worker."""

import pytest

from tests.hidden_posts import NOT_FOR_SAFETY, WAYS, make_graph
from tests.support import ids, pipeline_with, post, request, with_ids_renamed

GRAPHS = [make_graph(seed) for seed in range(40)]


def as_text(number, is_post):
    return f"id:{number}"


def pipeline_for(graphs, rename=lambda number, _: number, **settings):
    pipeline = pipeline_with(relations={"enabled": True}, **settings)
    for graph in graphs:
        for label in graph.labels:
            pipeline.add_label(label | {"target_id": rename(label["target_id"], None)})
        for one in graph.relations:
            pipeline.add_relation(with_ids_renamed(one, rename) | {"target": str(rename(one["target"], None))})
    return pipeline


def test_the_graphs_hide_posts_in_every_way_and_the_check_can_fail():
    assert {way for graph in GRAPHS for way in graph.hidden.values()} == set(WAYS)
    for graph in GRAPHS:
        everything = [{"tweet_id": one["tweet_id"], "warning": None} for one in graph.request["candidates"]]
        assert len(graph.leaks(everything)) >= len(graph.hidden) + len(graph.behind_warning)


@pytest.mark.parametrize("hops", ["topics", "memory"])
@pytest.mark.parametrize("off", [None, *(pytest.param(one, marks=pytest.mark.tier("test")) for one in NOT_FOR_SAFETY)])
async def test_no_feed_shows_a_hidden_post(off, hops):
    pipeline, served = pipeline_for(GRAPHS, worker={"hops": hops}, filters={off: {"enabled": False}} if off else {}), 0
    for graph in GRAPHS:
        feed = (await pipeline.process(graph.request)).feed
        assert (graph.leaks(feed["posts"]), feed["degraded"]) == ([], [])
        served += len(feed["posts"])
    assert served > 4 * len(GRAPHS)


@pytest.mark.parametrize("rename", [lambda number, _: number, as_text])
@pytest.mark.tier("test")
async def test_no_page_of_a_scroll_shows_a_hidden_post(rename):
    pipeline, pages = pipeline_for(GRAPHS, rename, selection={"top_k": 4}), 0
    for graph in GRAPHS:
        cursor, body = "", with_ids_renamed(graph.request, rename) | {"limit": 4}
        while cursor is not None:
            feed = (await pipeline.process(body | {"cursor": cursor, "request_id": f"page-{pages}"})).feed
            posts = [one | {"tweet_id": int(str(one["tweet_id"]).removeprefix("id:"))} for one in feed["posts"]]
            assert graph.leaks(posts) == []
            cursor, pages = feed["cursor"], pages + 1
    assert pages > 2 * len(GRAPHS)


@pytest.mark.parametrize(
    "hides", [{"labels": ["hate"]}, {"text": "zebra"}, {"author_id": 7}, {"subscription_author_id": 8}]
)
@pytest.mark.parametrize("stale_from", [2, 10**6])
@pytest.mark.tier("test")
def test_the_end_of_a_long_chain_hides_all_of_it(hides, stale_from):
    last, features = 5000, {"muted_keywords": ["zebra"], "blocked_user_ids": [7]}
    chain = [post(number, quoted_tweet_id=number + 1) for number in range(1, last)] + [post(last, **hides)]
    chain = [one | {"created_at_ms": 0} if one["tweet_id"] >= stale_from else one for one in chain]
    body = request(*chain, post(last + 1, score=1), user_features=features)
    assert ids(pipeline_with().run(body).feed) == [last + 1]
