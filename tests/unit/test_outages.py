"""What a feed holds and says while the viewer's stored data cannot be read."""

import pytest

from feedsieve.filters.engine.queries import Labels, Relations, ScrollPage, Staleness, StoredRelations
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.tables.common.stores import answers
from feedsieve.streams.tables.memory import MemoryTables
from feedsieve.streams.tables.relations.memory import RelationsInMemory
from tests.support import ids, pipeline_with, post, request

NO_BLOCKS = {"blocked_user_ids": [], "muted_user_ids": [], "blocked_by_user_ids": []}


VIEWER = "the viewer's round trip"


def break_tables(monkeypatch, *broken):
    answer = MemoryTables.answer

    async def away(*_):
        raise UnavailableError("Redis is away")

    monkeypatch.setattr(MemoryTables, "answer", lambda *call: (away if type(call[-1]) in broken else answer)(*call))
    if VIEWER in broken:
        monkeypatch.setattr(MemoryTables, "answer_together", away)


def test_an_outage_is_named_by_the_filter_that_lacks_its_data(monkeypatch):
    break_tables(monkeypatch, VIEWER)
    result = pipeline_with(relations={"enabled": True}).run(request(1, post(2, subscription_author_id=5)))
    assert [(one["tweet_id"], one["filter"]) for one in result.removed] == [
        (2, "ineligible_subscription"),
        (1, "author_socialgraph"),
    ]
    assert all("could not be read" in one["reason"] for one in result.removed)
    assert {"ineligible_subscription", "author_socialgraph"} <= set(result.feed["degraded"])


# A choice that cannot be read could hide any label.
@pytest.mark.parametrize(("choices", "page"), [({}, [1, 4]), (None, [1])])
def test_an_outage_removes_only_what_the_missing_data_could_forbid(monkeypatch, choices, page):
    break_tables(monkeypatch, VIEWER)
    pipeline = pipeline_with(viewers={"enabled": True}, filters={"muted_keyword": {"on_error": "drop"}})
    picture = {"text": None, "has_media": True}
    posts = [
        post(1, **picture),
        post(2, **picture, subscription_author_id=5),
        post(3, **picture, labels=["nsfw"], in_network=True),
        post(4, **picture, labels=["do_not_amplify"], in_network=True),
        post(5),
    ]
    result = pipeline.run(request(*posts, user_features=NO_BLOCKS | {"label_choices": choices}))
    assert ids(result.feed) == page
    assert all("could not be read" in one["reason"] for one in result.removed)


@pytest.mark.parametrize("has_relations", [True, False])
@pytest.mark.parametrize("pages_before", [0, 1])
def test_a_scroll_goes_on_from_where_an_outage_found_it(monkeypatch, has_relations, pages_before):
    pipeline, cursor = pipeline_with(relations={"enabled": has_relations}), ""

    def page():
        return pipeline.run(request(*range(1, 9), limit=2, cursor=cursor)).feed

    for _ in range(pages_before):
        cursor = page()["cursor"]
    with monkeypatch.context() as patch:
        break_tables(patch, VIEWER, ScrollPage)
        during = page()
    cursor = during["cursor"]
    assert during["degraded"] and cursor
    after = page()
    assert (ids(after), after["degraded"]) == ([2 * pages_before + 1, 2 * pages_before + 2], [])


def test_a_scroll_does_not_end_while_posts_are_held_back_for_want_of_labels(monkeypatch):
    pipeline, posts = pipeline_with(), [post(1, in_network=True), 2]
    with monkeypatch.context() as patch:
        break_tables(patch, Labels)
        during = pipeline.run(request(*posts, cursor="")).feed
    after = pipeline.run(request(*posts, cursor=during["cursor"])).feed
    assert (ids(during), ids(after), after["cursor"]) == ([1], [2], None)


@pytest.mark.parametrize("has_lost_rows", [True, False])
@pytest.mark.parametrize("tag", ["is:out_of_network", "is:out*"])
def test_a_page_that_a_rule_emptied_on_doubtful_follows_is_degraded(monkeypatch, has_lost_rows, tag):
    stale = Relations({}, [], Staleness("behind", has_lost_rows))
    monkeypatch.setattr(RelationsInMemory, "relations", answers(StoredRelations)(lambda *_: stale))
    body = request(1, user_features={"rules": [{"name": "friends only", "tags": [tag]}]})
    feed = pipeline_with(relations={"enabled": True}).run(body).feed
    assert feed["posts"] == [] and {"feed_rules", "author_socialgraph"} <= set(feed["degraded"])
