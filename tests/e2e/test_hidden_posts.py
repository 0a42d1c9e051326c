"""No feed of a worker shows a hidden post, over HTTP or over Kafka."""

import asyncio

import pytest

from tests.hidden_posts import NOT_FOR_SAFETY, make_graph
from tests.support import ids
from tests.web import posted


@pytest.fixture(scope="module")
def worker_variables():
    return {"FEEDSIEVE_API_ENABLED": "true", "FEEDSIEVE_RELATIONS_ENABLED": "true"}


async def test_no_feed_shows_a_hidden_post(worker, client):
    graphs, served = [make_graph(seed) for seed in range(100, 133)], 0
    await posted(worker, "labels", [label for graph in graphs for label in graph.labels])
    await posted(worker, "relations", [relation for graph in graphs for relation in graph.relations])
    for graph, off in zip(graphs, [None, *NOT_FOR_SAFETY] * 3, strict=True):
        body = graph.request | {"flags": {off: False} if off else {}}
        for feed in await asyncio.gather(posted(worker, "feed", body), client.request(body)):
            posts = [post | {"tweet_id": one} for post, one in zip(feed["posts"], ids(feed), strict=True)]
            assert graph.leaks(posts) == []
            served += len(posts)
    assert served > 8 * len(graphs)
