import asyncio

import pytest

from feedsieve.streams.client import RequestFailedError
from tests.support import eventually, ids, post, request

pytestmark = pytest.mark.usefixtures("worker")

# Each even post is in the thread of the one before it.
POSTS = [post(number, conversation_id=number - 1 + number % 2) for number in range(1, 201)]
PAGES = [list(range(start, min(start + 60, 200), 2)) for start in range(1, 200, 60)]


@pytest.fixture
def page(client, viewer):
    async def ask(cursor, user_id=viewer):
        return await client.request(request(*POSTS, user_id=user_id, cursor=cursor, limit=30))

    return ask


async def to_the_end(page, cursor=""):
    pages = []
    while cursor is not None:
        feed = await page(cursor)
        assert feed["degraded"] == []
        pages, cursor = [*pages, ids(feed)], feed["cursor"]
    return pages


async def test_a_scroll_shows_each_thread_once(page):
    assert await to_the_end(page) == PAGES


async def test_a_retry_gets_the_same_page_and_the_same_cursor(page, client, viewer):
    cursor = (await page(""))["cursor"]
    second = await page(cursor)
    await client.send_impressions(viewer, ids(second))

    async def is_seen():
        return not (await client.request(request(PAGES[1][0], user_id=viewer)))["posts"]

    await eventually(is_seen)
    await page(second["cursor"])
    for again in await asyncio.gather(page(cursor), page(cursor)):
        assert (ids(again), again["cursor"]) == (PAGES[1], second["cursor"])


async def test_a_refresh_skips_nothing_in_either_scroll(page):
    older = await page((await page(""))["cursor"])
    assert await to_the_end(page) == PAGES
    assert await to_the_end(page, older["cursor"]) == PAGES[2:]


async def test_two_scrolls_of_one_viewer_at_once(page):
    assert await asyncio.gather(to_the_end(page), to_the_end(page)) == [PAGES, PAGES]


async def test_a_scroll_expires_and_is_erased_with_its_viewer(page, client, tables, viewer):
    async def keys():
        return await tables.redis.one("KEYS", f"{tables.redis.prefix}scroll*{viewer}*")

    async def is_erased():
        return not await keys()

    cursor = (await page(""))["cursor"]
    assert [0 < await tables.redis.one("TTL", key) <= 1800 for key in await keys()] == [True, True]
    await client.erase_viewer(viewer)
    await eventually(is_erased)
    feed = await page(cursor)
    assert (ids(feed), feed["degraded"]) == (PAGES[0], ["previously_served_posts"])


async def test_a_scroll_that_outgrows_its_bound_expires(client, viewer):
    posts = [post(number, ancestors=list(range(1000 * number, 1000 * number + 1000))) for number in range(1, 281)]
    cursor, degraded = "", []
    for limit in (270, 1, 1):
        feed = await client.request(request(*posts, user_id=viewer, cursor=cursor, limit=limit))
        cursor, degraded = feed["cursor"], [*degraded, feed["degraded"]]
    assert degraded == [[], [], ["previously_served_posts"]]


async def test_another_viewers_cursor_is_a_dead_letter(page, viewer):
    with pytest.raises(RequestFailedError, match="cursor: it is not from a feed of this viewer"):
        await page((await page(""))["cursor"], viewer + 1)
