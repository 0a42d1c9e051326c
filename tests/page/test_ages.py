"""Nothing on the page looks newer or healthier than it is."""

import pytest
from aiohttp import web
from playwright.async_api import expect

from tests.page.browser import green_texts
from tests.support import post

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_a_worker_that_hangs_leaves_nothing_green_and_its_figures_show_their_age(rig, page):
    await rig.send("first", 1)
    await rig.open("#request=first")
    await rig.send("second", 1)
    await rig.wait(2)
    await expect(page.locator("#rate")).to_have_text("0.5")
    assert await green_texts(page) == ["Ready", "labels: fresh", "served"]

    rig.hold(lambda call: True)
    await rig.wait(6)
    await expect(page.locator("#status")).to_have_text("The worker is not answering")
    await expect(page.locator("#tables")).to_have_text("labels: unknown")
    await expect(page.locator("#rate")).to_have_text("–")
    await expect(page.locator("#alerts")).to_have_text("Alerts are unknown")
    await expect(page).to_have_title("(!) feedsieve")
    assert await green_texts(page) == []
    await rig.wait(20)
    for panel in ("#figures", "#funnel", "#requests"):
        await expect(page.locator(f"{panel} .age")).to_have_text("as of 26 s ago")

    await rig.release()
    await expect(page.locator("#status")).to_have_text("Ready")
    await expect(page.locator(".age:visible")).to_have_count(0)


async def test_a_call_that_is_never_answered_is_made_again(rig, page):
    rig.hold(lambda call: call.path.startswith("/api/") and rig.seconds < 5)
    await rig.open()
    await expect(page.locator("#status")).to_have_text("Connecting…")
    await rig.wait(10)
    await expect(page.locator("#status")).to_have_text("Ready")


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        ({"status": 502, "text": "<h1>Oops</h1>", "content_type": "text/html"}, "not answering (status 502)"),
        ({"status": 200, "text": "<h1>Log in</h1>", "content_type": "text/html"}, "not answering"),
        ({"status": 401, "text": "Open /?token=TOKEN"}, "Open /?token=TOKEN"),
    ],
)
async def test_a_wrong_answer_counts_as_none(rig, page, answer, said):
    await rig.open()
    rig.fails = lambda call: web.Response(**answer)
    await rig.wait(2)
    await expect(page.locator("#status")).to_contain_text(said)
    await expect(page.locator("#funnel .age")).to_have_text("as of 2 s ago")
    assert await green_texts(page) == []


async def test_a_stopping_worker_leaves_nothing_green_and_a_new_one_starts_its_rate_again(rig, page):
    await rig.send("first", 1)
    await rig.open()
    rig.overview["problems"] = ["the worker is stopping"]
    await rig.wait(2)
    await expect(page.locator("#status")).to_have_text("the worker is stopping")
    assert await green_texts(page) == []

    rig.overview["problems"] = []
    rig.start_worker()
    await rig.wait(2)
    await expect(page.locator("#rate")).to_have_text("–")
    await rig.send("second", 1)
    await rig.wait(2)
    await expect(page.locator("#rate")).to_have_text("0.5")


async def test_the_list_of_requests_says_when_redis_is_away(rig, page):
    await rig.send("first", 1)
    await rig.open()
    rig.traces.is_away = True
    await rig.wait(4)
    await expect(page.locator("#requests-error")).to_have_text("Redis is away")
    await expect(page.locator("#requests .age")).to_have_text("as of 4 s ago")
    await expect(page.locator("#funnel .age")).to_be_hidden()


async def test_an_anomaly_shows_in_the_header_and_leads_to_its_row(rig, page):
    await rig.send_windows(10, own_posts=1)
    await page.set_viewport_size({"width": 390, "height": 300})
    await rig.open()
    await expect(page.locator("#alerts")).to_have_text("No alerts")

    await rig.send_windows(1, own_posts=8)
    await rig.wait(2)
    alert, row = page.locator("#alerts button", has_text="self_tweet"), page.locator("#filter-self_tweet")
    await expect(alert).to_have_text("self_tweet: spike from 10.0% to 80.0%")
    await expect(alert).to_be_in_viewport()
    await expect(row).not_to_be_in_viewport()
    await alert.click()
    await expect(row).to_be_in_viewport()
    await expect(row).to_be_focused()

    await page.set_viewport_size({"width": 1280, "height": 600})
    await page.locator("#funnel tr").last.scroll_into_view_if_needed()
    assert await page.evaluate("scrollY") > 100
    await expect(alert).to_be_in_viewport()

    await rig.skip(300)
    await expect(alert).to_have_text("self_tweet: spike from 10.0% to 80.0%, 5 min ago")
    await rig.send_windows(1, own_posts=1)
    await rig.wait(2)
    await expect(alert).to_be_hidden()


async def test_idle_rows_old_failures_and_old_requests_say_their_age(rig, page):
    await rig.send_windows(3, own_posts=8)
    await rig.send("fails", post(1, text="boom"))
    await rig.open()
    failing, row = page.locator("#filter-explodes"), page.locator("#filter-self_tweet")
    await expect(page.locator("#alerts")).to_have_text("explodes is failing")
    await expect(failing.locator(".bad")).to_have_text("failed 1×, last 0 s ago")
    await expect(page.locator(".idle")).to_have_count(0)

    await rig.skip(300)
    await expect(page.locator("#alerts")).to_have_text("No alerts")
    await expect(failing.locator(".badge.quiet")).to_have_text(["failed 1×, last 5 min ago", "last reached 5 min ago"])
    await expect(page.locator("#figures")).to_contain_text("ms, median / p99, 5 min ago")
    await expect(page.locator("#figures")).to_contain_text("feeds in 5 min")
    await expect(page.locator("#requests time").first).to_have_text("5 min ago")

    await rig.send_windows(1, own_posts=1)
    await rig.wait(2)
    await expect(row.locator(".badge")).to_have_text(["over the last 5 min"])
    await rig.send_windows(1, own_posts=1)
    await rig.skip(70)
    await rig.send_windows(1, own_posts=2)
    await rig.wait(2)
    await expect(row.locator(".badge")).to_have_count(0)
    await expect(row.locator(".number")).to_have_text(["10", "2", "20.0%"])


async def test_a_row_tells_what_is_in_shadow_now_whatever_it_removed_before(rig, page):
    await rig.send_windows(2, own_posts=3)
    await rig.send_windows(3, own_posts=3, profile="shadowed")
    await rig.open()
    await expect(page.locator("#filter-self_tweet .badge")).to_have_text(["in shadow: 30.0%"])
    await expect(page.locator("#filter-self_tweet .number")).to_have_text(["10", "0", "0.0%"])


async def test_the_cache_of_posts_shows_its_recent_hits_and_its_size(rig, page):
    await rig.open()
    await expect(page.locator("#figures")).not_to_contain_text("cache")
    rig.overview["post_cache"] = cache = {"hits": 100, "misses": 900, "bytes": 31e6, "limit_bytes": 256e6}
    await rig.skip(60)
    await expect(page.locator("#figures dl div").nth(5)).to_have_text("cache hits since start10.0%")
    await expect(page.locator("#figures dl div").nth(6)).to_have_text("of 256 MB cached31")
    cache |= {"hits": 195, "misses": 905}
    await rig.wait(2)
    await expect(page.locator("#figures dl div").nth(5)).to_have_text("cache hits95.0%")
