"""Finding a request, opening it and searching it."""

import re

import pytest
from playwright.async_api import expect

from tests.support import post

pytestmark = pytest.mark.asyncio(loop_scope="module")

ODD_ID = "a=b&c #%+é"


async def enter(page, box, text):
    await page.fill(box, text)
    await page.press(box, "Enter")


async def test_the_address_holds_the_whole_view(rig, page):
    await rig.send(ODD_ID, 1, 2, post(12, author_id=7), user_id=7)
    await rig.send("other", 1, user_id=8)
    await rig.open()
    await enter(page, "#viewer-id", "7")
    await page.get_by_role("link", name=ODD_ID).click()
    await page.get_by_role("button", name="served 2").click()
    await page.locator("#search").press_sequentially("place 2")

    async def expect_whole_view():
        await expect(page.locator("#requests a.opens")).to_have_text([ODD_ID])
        await expect(page.locator("#viewer-id")).to_have_value("7")
        await expect(page.locator("#search")).to_have_value("place 2")
        await expect(page.get_by_role("button", pressed=True)).to_have_text("served 2")
        await expect(page.locator("#fates .id")).to_have_text(["2"])

    await expect_whole_view()
    await page.reload()
    await expect_whole_view()
    await expect(page.locator("#requests").get_by_role("link", name="7")).to_have_attribute("href", "#viewer=7")

    await page.go_back()
    await expect(page.locator("#request")).to_be_hidden()
    await expect(page.locator("#requests h2")).to_have_text("Requests of viewer 7")
    await page.go_back()
    await expect(page.locator("#viewer-id")).to_have_value("")
    await expect(page.locator("#requests a.opens")).to_have_count(2)
    await page.go_forward()
    await page.go_forward()
    await expect_whole_view()


async def test_a_link_of_an_earlier_release_and_a_broken_one_open(rig, page):
    await rig.send(ODD_ID, 1)
    await rig.open("#a%3Db%26c%20%23%25%2B%C3%A9")
    await expect(page.locator("#fates .id")).to_have_text(["1"])
    await rig.open("#%E0%A4%A")
    await expect(page.locator("#request-error")).to_contain_text("There is no trace")


@pytest.mark.parametrize("width", [1280, 390])
async def test_an_opened_request_comes_into_view_with_the_focus(rig, page, width):
    await rig.send("known", 1)
    await page.set_viewport_size({"width": width, "height": 800})
    await rig.open()
    link, title = page.get_by_role("link", name="known"), page.locator("#request h2")

    async def expect_in_view(selector):
        await expect(title).to_be_focused()
        await expect(page.locator(selector)).to_be_in_viewport(ratio=1)
        box = await title.bounding_box()
        assert await page.evaluate("({x, y}) => document.elementFromPoint(x + 5, y + 5).tagName", box) == "H2"

    for _ in ("closed", "already open"):
        await page.evaluate("scrollTo(0, 5000)")
        await link.click()
        await expect_in_view("#fates")
    await page.get_by_role("link", name="Close").click()
    await expect(page.locator("#request")).to_be_hidden()
    await expect(link).to_be_focused()

    await enter(page, "#request-id", "unknown")
    await expect(page.locator("#request-error")).to_contain_text("There is no trace of request unknown")
    await expect_in_view("#request-error")


async def test_an_open_request_is_followed_until_it_is_complete(rig, page):
    first, *later = await rig.send("slow", 1, post(2, author_id=9))
    del rig.traces.by_request["slow"]
    await rig.open("#request=slow&search=1")
    await expect(page.locator("#request-error")).to_contain_text("There is no trace")

    rig.traces.by_request["slow"] = [first]
    await rig.wait(2)
    await expect(page.locator("#request-error")).to_be_hidden()
    await expect(page.locator("#request-facts")).to_contain_text("unfinished")
    await expect(page.locator("#fates-note")).to_contain_text("some posts have no fate yet")

    rig.traces.by_request["slow"] += later
    await rig.wait(2)
    await expect(page.locator("#fates .reason")).to_have_text(["in place 1 of the feed"])
    await expect(page.locator("#request-facts")).not_to_contain_text("unfinished")
    await expect(page.locator("#search")).to_have_value("1")


async def test_a_late_answer_never_shows_under_another_address(rig, page):
    await rig.send("late", 1, user_id=7)
    await rig.send("prompt", 2, user_id=8)
    await rig.open("#request=prompt")
    rig.hold(lambda call: call.query.get("id") == "late" or call.query.get("viewer") == "7")

    await page.get_by_role("link", name="late").click()
    await expect(page.locator("#request-facts")).to_have_text("Loading…")
    await expect(page.locator("#fates")).to_be_hidden()
    await page.get_by_role("link", name="prompt").click()
    for viewer in ("7", "8"):
        await enter(page, "#viewer-id", viewer)
        await rig.settle()
    await rig.release()
    await expect(page.locator("#request h2")).to_have_text("Request prompt")
    await expect(page.locator("#fates .id")).to_have_text(["2"])
    await expect(page.locator("#requests a.opens")).to_have_text(["prompt"])


async def test_a_search_reads_reasons_puts_an_exact_id_first_and_says_what_hides_a_row(rig, page):
    posts = post(12, score=9.0), post(2, author_id=9), post(55, score=8.0), post(3, author_id=5)
    await rig.send("one", *posts, user_features={"blocked_user_ids": [5]})
    await rig.open("#request=one")
    rows, note = page.locator("#fates .id"), page.locator("#fates-note")

    await page.fill("#search", "2")
    await expect(rows).to_have_text(["2", "12", "55"])
    await page.fill("#search", "5")
    await expect(rows).to_have_text(["3", "55"])
    await page.fill("#search", " SELF_tweet ")
    await expect(rows).to_have_text(["2"])
    await page.fill("#search", "112")
    await expect(note).to_contain_text("An author is found only where a reason names them.")

    await page.get_by_role("button", name="self_tweet 1").click()
    await page.fill("#search", "12")
    await expect(rows).to_have_count(0)
    await expect(note).to_contain_text("The chip “self_tweet” hides 1 under served.")
    await page.fill("#search", "2")
    await expect(rows).to_have_text(["2"])
    await expect(note).to_contain_text("hides 2 under served.")
    await page.get_by_role("button", name="Show all fates").click()
    await expect(rows).to_have_text(["2", "12", "55"])

    await rig.open("#request=one&fate=age")
    await expect(page.get_by_role("button", pressed=True)).to_have_text("age 0")
    await expect(note).to_contain_text("The chip “age” hides 2 under served, 1 under self_tweet")


async def test_copies_of_a_post_each_keep_a_row(rig, page):
    await rig.send("copies", 1, 1, 1, 2)
    await rig.open("#request=copies")
    for text, ids in (("", "1211"), ("drop_dup", "11"), ("", "1211")):
        await page.fill("#search", text)
        await expect(page.locator("#fates .id")).to_have_text(list(ids))


async def test_a_bad_viewer_id_is_told_by_its_box_and_not_as_the_workers_health(rig, page):
    await rig.send("one", 1)
    await rig.open()
    await enter(page, "#viewer-id", "x" * 600)
    await rig.wait(8)
    await expect(page.locator("#viewer-id")).to_have_accessible_description(re.compile("^viewer: .*bytes"))
    await expect(page.locator("#viewer-id")).to_have_attribute("aria-invalid", "true")
    await expect(page.locator("#status")).to_have_text("Ready")
    await expect(page.locator("#requests tbody tr")).to_have_count(0)

    await page.fill("#viewer-id", "")
    await expect(page.locator("#viewer-error")).to_be_hidden()
    await expect(page.locator("#requests tbody tr")).to_have_count(1)
