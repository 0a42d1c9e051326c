"""The funnel page in a real browser, and who may see it."""

import asyncio
import re
import shutil
import signal
from pathlib import Path
from types import SimpleNamespace

import pytest
from aiohttp import web
from playwright.async_api import expect

from feedsieve.streams.http.access import check_access
from feedsieve.streams.why import explain, read_traces
from tests.page.browser import green_texts, new_browser, new_page
from tests.support import ROOT, eventually, post, request, settings_with
from tests.web import get, metric

pytestmark = pytest.mark.tier("test-all")  # it needs Chromium

TOKEN = "let+me/in=="  # as base64 has them
BEARER = {"Authorization": f"Bearer {TOKEN}"}


@pytest.fixture(scope="module")
def settings_file(tmp_path_factory):
    return Path(shutil.copy(ROOT / "tests/e2e/settings.toml", tmp_path_factory.mktemp("settings")))


@pytest.fixture(scope="module")
def worker_variables(settings_file):
    return {
        "FEEDSIEVE_CONFIG": str(settings_file),
        "FEEDSIEVE_POSTS_ENABLED": "true",
        "FEEDSIEVE_WEB_TOKEN": TOKEN,
        "FEEDSIEVE_ANOMALIES_WINDOW_SECONDS": "0.001",
        "FEEDSIEVE_ANOMALIES_MIN_REQUESTS": "5",
    }


@pytest.fixture
async def page(worker):
    async with new_browser() as browser, new_page(browser, worker.url) as page:
        await page.goto(f"{worker.url}/?token={TOKEN}")
        yield page


async def test_an_anomaly_shows_on_the_page_in_a_metric_and_in_the_log(client, page, worker):
    async def send(count, own_posts):
        posts = [post(n, author_id=9 if n <= own_posts else 5) for n in range(1, 11)]
        await asyncio.gather(*(client.request(request(*posts)) for _ in range(count)))

    for _ in range(10):
        await send(5, own_posts=1)
    row = page.locator("#funnel tr", has_text="self_tweet")
    await expect(row).to_contain_text("10.0%")
    await expect(page.locator("#status")).to_have_text("Ready")
    assert await page.locator(".anomaly").count() == metric(worker, "feedsieve_filter_anomaly") == 0

    await send(15, own_posts=8)
    await expect(row).to_contain_text("spike from 10.0%")
    await expect(page.locator("#alerts")).to_contain_text("self_tweet: spike from 10.0%")
    assert metric(worker, "feedsieve_filter_anomaly", filter="self_tweet", kind="spike") == 1
    assert "removal rate spike: self_tweet removes 80.0%" in worker.output()


async def test_a_request_shows_each_fate_and_text_stays_text(client, page, feedsieve_settings):
    markup = "<img src=x onerror=alert(1)>&id=#%"
    body = request(1, post(2**60 + 1, text=markup), 3, request_id=markup, user_features={"muted_keywords": [markup]})
    body["candidates"][1]["author_id"] = 5
    await client.request(body)
    await read_traces(feedsieve_settings, markup)

    await page.get_by_role("link", name=markup).click()
    rows = page.locator("#fates tbody tr")
    await expect(rows).to_have_count(3)
    await page.fill("#search", str(2**60 + 1))
    await expect(rows).to_have_text([f'{2**60 + 1}muted_keywordits text matches the muted word "{markup}"'])
    assert await page.locator("img").count() == 0
    assert TOKEN not in page.url


async def test_a_request_can_be_asked_for_again(client, page, feedsieve_settings):
    for text in ("first", "second"):
        await client.request(request(post(1, text=text), request_id="again", user_features={"muted_keywords": [text]}))
        await eventually(lambda text=text: is_traced(feedsieve_settings, text))
        await page.fill("#request-id", "again")
        await page.press("#request-id", "Enter")
        await expect(page.locator("#fates tbody")).to_contain_text(f'"{text}"')
        await page.fill("#search", "matches nothing")


async def test_a_viewers_requests_are_found_beside_latency_freshness_and_what_filters_do(client, page):
    await client.request(request(1, request_id="hers", user_id="did:plc:ana"))
    await asyncio.gather(*(client.request(request(1)) for _ in range(15)))
    await page.fill("#viewer-id", "did:plc:ana")
    await page.press("#viewer-id", "Enter")
    await expect(page.locator("#requests tbody tr")).to_have_text([re.compile("^hersdid:plc:ana1 → 1")])
    await page.fill("#viewer-id", "")
    await expect(page.locator("#requests tbody tr")).to_have_count(12)

    await expect(page.locator("#tables span")).to_have_text(["labels: fresh", "posts: fresh", "viewers: fresh"])
    await expect(page.locator("#latency")).to_have_text(re.compile(r"^[\d,]+ / [\d,]+$"))
    await expect(page.locator("#funnel tr", has_text="self_tweet")).to_contain_text("Removes the viewer's own posts.")
    await expect(page.locator("#funnel tr", has_text="explodes")).to_contain_text("Raises, quoting the text")


async def test_a_reload_shows_with_its_rules_hits_and_so_does_a_failed_one(client, page, settings_file):
    await expect(page.locator("#workers tbody tr")).to_contain_text(["this one"])
    digest, before = await page.text_content("#workers code"), settings_file.read_text()
    rule = '[[filters.feed_rules.rules]]\nname = "tried"\npost_ids = [1, 2]\nshadow = true\n'
    settings_file.write_text(f"{before}\n[traces]\nmax_age_minutes = 30\n{rule}")
    await expect(page.locator("#workers code")).not_to_have_text(digest)
    await expect(page.locator("#workers")).to_contain_text("Needs a restart for traces.max_age_minutes")
    await client.request(request(1, 2, 3))
    await expect(page.locator("#rules td")).to_contain_text(["triedshadow", "2"])

    settings_file.write_text(f"{before}\n[filters.age]\nmisspelt = 1\n")
    await expect(page.locator("#alerts")).to_contain_text("Reload failed on this worker")
    await expect(page.locator("#workers")).to_contain_text("misspelt")
    settings_file.write_text(before)
    await expect(page.locator("#workers code")).to_have_text(digest)
    await expect(page.locator("#alerts [data-target=workers]")).to_have_count(0)


async def test_the_cache_of_posts_shows_its_hits(client, page, worker):
    await client.send_post(post(77))

    async def is_hit():
        await client.request(request({"tweet_id": 77}))
        return metric(worker, "feedsieve_post_cache_lookups_total", result="hit")

    await eventually(is_hit)
    await expect(page.locator("#cache-hits")).to_have_text(re.compile(r"^[1-9][\d.]+%$"))
    await expect(page.locator("#figures")).to_contain_text("of 256 MB cached")


async def test_a_frozen_worker_does_not_look_ready(page, worker):
    await expect(page.locator("#status")).to_have_text("Ready")
    assert "Ready" in await green_texts(page)
    worker.send_signal(signal.SIGSTOP)
    try:
        await expect(page.locator("#status")).to_have_text("The worker is not answering")
        await expect(page.locator("#figures .age")).to_have_text(re.compile(r"as of \d+ s ago"))
        assert await green_texts(page) == []
    finally:
        worker.send_signal(signal.SIGCONT)
    await expect(page.locator("#status")).to_have_text("Ready")


async def is_traced(settings, mute):
    return mute in explain("again", 1, await read_traces(settings, "again"))


@pytest.mark.parametrize("path", ["/", "/page.js", "/dom.js", "/api/funnel", "/api/requests"])
def test_the_page_needs_the_token_and_our_own_host_name(worker, path):
    assert get(worker.url + path)[0] == 401
    assert get(worker.url + path, Authorization="Bearer wrong")[0] == 401
    assert get(worker.url + path, Host="rebound.example", **BEARER)[0] == 403
    assert get(worker.url + path, **BEARER)[0] == get(worker.url + path, Authorization=f"bearer {TOKEN}")[0] == 200


def test_probes_and_metrics_need_neither_and_faust_serves_nothing(worker):
    assert {get(worker.url + path, Host="any.example")[0] for path in ("/healthz", "/readyz", "/metrics")} == {200}
    assert {get(worker.url + path, **BEARER)[0] for path in ("/router/", "/table/", "/graph/")} == {404}
    assert worker.url.startswith("http://127.0.0.1:")


def test_with_no_token_the_page_is_open_on_loopback_only():
    call = SimpleNamespace(headers={"Host": "localhost:8066"})
    assert check_access(call, settings_with().web) is None
    with pytest.raises(web.HTTPForbidden):
        check_access(call, settings_with(web={"host": "0.0.0.0"}).web)
