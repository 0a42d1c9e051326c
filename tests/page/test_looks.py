"""The page fits any window, and all of its text can be read."""

from urllib.parse import urlencode

import pytest
import pytest_asyncio
from playwright.async_api import expect

from feedsieve.filters.engine.queries import Staleness
from tests.page.browser import contrasts, overflowing
from tests.support import post

pytestmark = pytest.mark.asyncio(loop_scope="module")

VIEWER = "did:plc:z72i7hdynmk6r22z27h6tvur"
LONG_ID = f"at://{VIEWER}/app.bsky.feed.post/3l6oveex3ii2"


@pytest_asyncio.fixture(loop_scope="module")
async def crowded(rig, page):
    """The page with one of everything on it, and long ids."""
    await rig.send("old", post(1, text="boom"))
    rig.seconds += 300
    await rig.send_windows(8, own_posts=1, profile="shadowed")
    await rig.send_windows(1, own_posts=9)
    posts = [post(n, text=f"boom {n * 'x'}") | {"tweet_id": f"{LONG_ID}{n}"} for n in (1, 2, 200)]
    features = {"muted_keywords": ["x" * 200]}
    await rig.send(LONG_ID, *posts, user_id=VIEWER, user_features=features)
    rig.stale["viewers"] = Staleness("it is behind", has_lost_rows=False)
    rig.overview["post_cache"] = {"hits": 9, "misses": 1, "bytes": 31e6, "limit_bytes": 256e6}
    rig.overview["rules"] = [
        {"name": "no_" * 20, "profiles": [None, "arm_" * 9], "action": "drop", "shadow": shadow, "hits": 123_456_789}
        for shadow in (False, True)
    ]
    trouble = {"reload_error": f"/etc/{'feedsieve/' * 9}: no such key", "needs_restart": ["kafka.bootstrap_servers"]}
    rig.overview["workers"].append(rig.worker("feedsieve-7d9c6b5f4d-x2x9q" * 2, settings="f" * 12, **trouble))
    await rig.open(f"#{urlencode({'request': LONG_ID, 'fate': 'served', 'search': 'at:'})}")
    await expect(page.locator("#fates .id")).to_have_text([f"{LONG_ID}1", f"{LONG_ID}2"])


async def states(rig, page):
    """Takes the page through its other looks, and stops at each."""
    yield
    await page.get_by_role("button", name="Show all fates").click()
    await rig.skip(300)
    yield
    rig.overview["problems"] = [f"Kafka at {'broker-' * 20}:9092 is away"]
    rig.traces.by_request[LONG_ID].pop()
    await page.get_by_role("link", name=LONG_ID).click()
    await rig.wait(2)
    yield
    rig.hold(lambda call: True)
    await rig.wait(12)
    yield
    await rig.release()
    for box in ("#viewer-id", "#request-id"):
        await page.fill(box, "x" * 600)
        await page.press(box, "Enter")
    await expect(page.locator(".error:visible")).to_have_count(2)
    yield


async def test_nothing_is_cut_off_and_nothing_scrolls_sideways(rig, page, crowded):
    async for _ in states(rig, page):
        for width in (320, 390, 701, 1100, 1280):
            await page.set_viewport_size({"width": width, "height": 800})
            assert await overflowing(page) == [], f"at {width} px"


@pytest.mark.parametrize("scheme", ["light", "dark"])
async def test_all_text_has_a_contrast_of_four_and_a_half(rig, page, crowded, scheme):
    await page.emulate_media(color_scheme=scheme)
    measured = []
    async for _ in states(rig, page):
        measured += await contrasts(page)
    assert {"Ready", "viewers: behind", LONG_ID, "Find a viewer's requests", "served 2"} <= dict(measured).keys()
    assert {(text, round(ratio, 2)) for text, ratio in measured if ratio < 4.5} == set()


async def test_the_measures_notice_a_fault(rig, page):
    await rig.open()
    await page.locator("h1").evaluate("(title) => (title.style.cssText = 'color: #777; background: white')")
    assert dict(await contrasts(page))["feedsieve"] == pytest.approx(4.48, abs=0.01)
    await page.locator("h1").evaluate("(title) => (title.style.cssText = 'width: 9px; white-space: nowrap')")
    assert any(one.startswith("<h1") for one in await overflowing(page))
