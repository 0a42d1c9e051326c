"""Reading the tables of a real Redis, with no worker."""

import base64
import json
from time import monotonic

import numpy as np
import pytest
from aiohttp.test_utils import make_mocked_request

from feedsieve.filters.engine.queries import FactsToCache
from feedsieve.schemas import BadInputError, id_hash
from feedsieve.schemas.columns.idsets import in_bitmaps
from feedsieve.streams.agents.cpu_turns import CpuTurns
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.http.api.table_reads import TableReads
from feedsieve.streams.tables.common.freshness import Sighting
from feedsieve.streams.tables.common.offsets import Place, offsets_key, pack_places
from feedsieve.streams.tables.common.reading import Asked
from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.export import exported_holdings
from feedsieve.streams.tables.relations.eraser import RelationEraser
from feedsieve.streams.tables.viewers.store import UNKNOWN, ViewerUpdate
from feedsieve.streams.timing import now_ms
from tests.shards.support import claim, label_on, page, store_everything
from tests.support import NOW
from tests.tables import erase, export_of, put_viewer, reader_of, update_labels, update_relations, update_viewers


@pytest.fixture(scope="module")
def worker_variables():
    return {f"FEEDSIEVE_{name}_ENABLED": "true" for name in ("VIEWERS", "RELATIONS", "POSTS")}


async def pages(tables, asked, between=None):
    found, cursor = [], ""
    while cursor is not None:
        rows, cursor = await reader_of(tables).page("relations", asked, cursor)
        found.append([row["target"] for row in rows])
        if between and cursor:
            await between(len(found))
    return found


@pytest.mark.parametrize("form", ["{}", "at://did:plc:{}/a b"])
async def test_an_export_has_all_that_an_erasure_removes_and_says_what_it_leaves(tables, viewer, form):
    user = viewer if form == "{}" else form.format(viewer)
    await store_everything(tables, user)
    await tables.answer(page(user, "later"), claim(id_hash("at://post")))
    await update_labels(tables, label_on(("author", user), "spam"))
    await update_relations(tables, 5, "blocks", [user])
    await tables.answer(None, FactsToCache("country", {user: b'"BR"'}))
    await tables.answer(None, FactsToCache("engagement", {user: b"[1, 2, 3, 4]"}))

    before = await export_of(tables, user)
    assert [name for name, rows in before.items() if not rows] == ["erasure"]
    assert before["user_features"] == [{"muted_user_ids": ["8"]}]
    assert [(one["kind"], one["target"], one["event_time_ms"]) for one in before["relations"]] == [("follows", "9", 5)]
    assert [one["tweet_ids"] for one in before["served"]] == [[str(id_hash("at://post"))], ["7"]]
    assert [(one["requested_at_ms"], one["tweet_ids"]) for one in before["scrolls"]] == [(NOW, ["7"])]
    assert [one["request_id"] for one in before["traces"]] == [f"of-{user}"]
    history = {"posts": 1, "likes": 2, "reposts": 3, "replies": 4, "followers": None}
    assert [one["value"] for one in before["author_facts"]] == ["BR", history]
    (seen,) = before["seen"]
    bitmap = memoryview(base64.b64decode(seen["bitmap_base64"]))
    assert (seen["posts"], in_bitmaps(np.array([6, 7]), [bitmap]).tolist()) == (1, [False, True])

    await erase(tables, user)
    await RelationEraser(tables.relations, NoTopic()).finish(user)
    after = await export_of(tables, user)
    assert {name for name in before if before[name] and not after[name]} == {
        holding.name for _, holding in exported_holdings() if holding.is_erased
    }
    assert 0 <= now_ms() - after["erasure"][0]["erased_at_ms"] < 60_000
    assert await pages(tables, Asked(user, "blocked_by")) == [["5"]]


class NoTopic:
    async def partitions(self):
        return []


@pytest.mark.parametrize("count", [5000, pytest.param(100_000, marks=pytest.mark.tier("test-all"))])
async def test_pages_are_bounded_and_miss_nothing_that_stands_while_others_come_and_go(tables, viewer, count):
    async def churn(number):
        """The first pages make Redis grow its hash table."""
        if number < 3:
            await update_relations(tables, viewer, "follows", range(number * 10**6, number * 10**6 + count // 2))
        await update_relations(tables, viewer, "follows", [number], active=False)

    await update_relations(tables, viewer, "follows", range(1, count + 1))
    await update_relations(tables, viewer, "blocks", [7, "at://x:y"])
    assert [sorted(one) for one in await pages(tables, Asked(viewer, "blocks"))] == [["7", "at://x:y"]]
    found = await pages(tables, Asked(viewer, "follows"), churn)
    assert len(found) > 2 and max(map(len, found)) < 2100
    assert {int(one) for some in found for one in some} >= set(range(len(found), count + 1))


async def test_a_page_of_a_rare_kind_ends_early_with_a_cursor(tables, viewer, monkeypatch):
    monkeypatch.setattr("feedsieve.streams.tables.reader._PARTS_PER_PAGE", 1)
    await update_relations(tables, viewer, "follows", range(1, 4000))
    await update_relations(tables, viewer, "mutes", [7])
    found = await pages(tables, Asked(viewer, "mutes"))
    assert len(found) > 3 and [one for some in found for one in some] == ["7"]


async def test_the_stored_rows_lists_follow_and_begin_again_when_the_row_is_replaced(tables, viewer):
    async def drop_the_first_half(number):
        if number == 2:
            await put_viewer(tables, viewer, blocked_user_ids=list(range(1500, 3001)))

    await update_relations(tables, viewer, "blocks", [9000])
    await put_viewer(tables, viewer, blocked_user_ids=list(range(1, 3001)), blocked_by_user_ids=[4], muted_user_ids=[5])
    found = await pages(tables, Asked(viewer))
    assert [one for some in found for one in some] == ["9000", *map(str, range(1, 3001)), "5"]
    assert list(map(len, found)) == [1001, 1000, 1000, 1]
    assert await pages(tables, Asked(viewer, "blocked_by")) == [["4"]]
    found = await pages(tables, Asked(viewer, "blocks"), drop_the_first_half)
    assert [one for some in found[2:] for one in some] == list(map(str, range(1500, 3001)))


async def test_a_cursor_holds_only_for_what_was_asked(tables, viewer):
    await update_relations(tables, viewer, "follows", range(1, 3000))
    asked, reader = Asked(viewer, "follows"), reader_of(tables)
    cursor = (await reader.page("relations", asked)).cursor
    others = [asked._replace(id=1), asked._replace(kind=None), asked._replace(with_ended=True)]
    for wrong in [*((one, cursor) for one in others), (asked, cursor[:-2]), (asked, "é"), (asked, "a")]:
        with pytest.raises(BadInputError, match="cursor: it is not from an answer to these same parameters"):
            await reader.page("relations", *wrong)


async def test_it_says_what_is_in_doubt(tables, viewer):
    async def states(pause=None):
        reader = reader_of(tables, **({"pause": pause} if pause else {}))
        await reader.page("relations", Asked(viewer))
        return [(one["table"], one["state"]) for one in reader.stale]

    async def store_offset(table, offset):
        places = pack_places({0: Place(bytes(16), offset, True)})
        await tables.redis.one("SET", offsets_key(tables.redis.prefix, table), places)

    assert await states() == [("relations", "unknown"), ("viewers", "unknown")]
    tables.watch(["relations", "viewers"])
    for name, freshness in tables.freshness.items():
        freshness.note(None)
        await store_offset(name, 5)
    assert await states() == [("relations", "unknown"), ("viewers", "unknown")]
    for name, end in (("relations", 5), ("viewers", 6)):
        tables.freshness[name].note(Sighting(monotonic() + 600, bytes(16), {0: end}))
    assert await states() == [("viewers", "behind")]
    await store_offset("viewers", 6)
    assert await states() == []
    assert await states(lambda: store_offset("relations", 4)) == [("relations", "lacks_rows")]

    await store_offset("relations", 5)
    await update_viewers(tables, ViewerUpdate(Origin(now_ms(), 0, 0), viewer, UNKNOWN))
    assert await states() == [("viewers", "unreadable")]
    await tables.redis.one("SET", tables.viewers.key(viewer), b"damaged")
    await tables.redis.one("HSET", f"{tables.redis.prefix}relations:{{{viewer}}}", "blocks:1", b"damaged")
    assert await states() == [("relations", "unreadable"), ("viewers", "unreadable")]


async def test_an_export_that_is_too_large_is_refused_with_another_way(tables, feedsieve_settings, viewer, monkeypatch):
    monkeypatch.setattr("feedsieve.streams.http.api.table_reads.MAX_EXPORT_BYTES", 2**20)
    reads = TableReads(feedsieve_settings, tables, CpuTurns())
    asked = make_mocked_request("GET", "/", match_info={"id": str(viewer)})
    await update_relations(tables, viewer, "follows", range(1, 3001))
    assert len(json.loads((await reads.export("viewers", asked)).body)["held"]["relations"]["rows"]) == 3000
    await update_relations(tables, viewer, "mutes", range(1, 9001))
    with pytest.raises(CallError, match="over 1 MB; `feedsieve inspect viewer"):
        await reads.export("viewers", asked)
