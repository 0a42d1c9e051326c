"""A refresh takes nothing from under the user's hands, even when every row of the list is new."""

import pytest
import pytest_asyncio
from playwright.async_api import expect

from tests.support import post

pytestmark = pytest.mark.asyncio(loop_scope="module")


@pytest_asyncio.fixture(loop_scope="module")
async def busy(rig):
    """Gives a function that lets one refresh pass, with enough requests to fill the list anew."""

    async def refresh():
        await rig.send_windows(12, own_posts=rig.seconds % 5 + 1)
        await rig.wait(3)

    await rig.send_windows(12, own_posts=0)
    await rig.open()
    return refresh


async def test_the_focus_survives(page, busy):
    await page.focus("#request-id")
    await page.keyboard.press("Tab")
    await busy()
    await expect(page.locator("#requests .age")).to_have_text("paused while you use it, as of 3 s ago")
    await page.keyboard.press("Enter")
    await expect(page.locator("#request h2")).to_have_text("Request at-12")

    await busy()
    await expect(page.locator("#requests .age")).to_be_hidden()
    await expect(page.get_by_role("link", name="at-12")).to_have_count(0)
    chip = page.get_by_role("button", name="served")
    await chip.press("Enter")
    await expect(chip).to_have_attribute("aria-pressed", "true")
    await expect(chip).to_be_focused()


async def test_a_slow_click_lands_on_what_was_pointed_at(page, busy):
    await page.get_by_role("link", name="at-10").hover()
    await busy()
    await page.mouse.down()
    await busy()
    await page.mouse.up()
    await expect(page.locator("#request h2")).to_have_text("Request at-10")


@pytest.mark.parametrize(
    ("panel", "part"),
    [("#requests", "a.opens >> nth=2"), ("#funnel", "#filter-self_tweet .number >> nth=2"), ("#figures", "#feeds")],
)
async def test_a_selection_survives(rig, page, busy, panel, part):
    selected = page.locator(f"{panel} {part}")
    text = await selected.text_content()
    await selected.evaluate("(node) => getSelection().selectAllChildren(node)")
    await busy()
    assert await page.evaluate("getSelection().toString()") == text
    await expect(page.locator(".age:visible")).to_have_count(1)
    await expect(page.locator(f"{panel} .age")).to_contain_text("paused")

    await page.evaluate("getSelection().removeAllRanges()")
    await rig.wait(1)
    await expect(selected).not_to_have_text(text)


async def test_an_alert_moves_nothing(rig, page):
    await rig.open()
    place = await page.locator("#requests").bounding_box()
    rig.overview["workers"][0]["reload_error"] = "no such key"
    await rig.wait(2)
    await expect(page.locator("#alerts button")).to_have_count(1)
    assert await page.locator("#requests").bounding_box() == place


async def test_a_chip_stays_under_a_press_while_its_request_completes(rig, page):
    traces = await rig.send("slow", 1, post(2, author_id=9))
    rig.traces.by_request["slow"] = traces[:1]
    await rig.open("#request=slow")
    await page.get_by_role("button", name="self_tweet").hover()
    await page.mouse.down()
    rig.traces.by_request["slow"] = traces
    await rig.wait(3)
    await page.mouse.up()
    await expect(page.locator("#chips button")).to_have_text(["served 1", "self_tweet 1"])
    await expect(page.get_by_role("button", pressed=True)).to_have_text("self_tweet 1")


async def test_rows_are_changed_in_place(rig, page):
    await rig.send_windows(1, own_posts=0)
    await rig.open()
    rows = [await page.query_selector(one) for one in ("#filter-self_tweet", "#requests tbody tr")]
    await rig.send_windows(1, own_posts=4)
    await rig.wait(2)
    await expect(page.locator("#requests a.opens")).to_have_text(["at-2", "at-1"])
    assert [await row.evaluate("(row) => row.isConnected") for row in rows] == [True, True]
    assert "20.0%" in await rows[0].text_content()
    assert "at-1" in await rows[1].text_content()


async def test_a_viewers_link_works_in_a_list_that_is_paused(rig, page):
    await rig.send("hers", 1, user_id=7)
    await rig.send("his", 1, user_id=8)
    await rig.open()
    await page.get_by_role("link", name="7").click()
    await expect(page.locator("#requests a.opens")).to_have_text(["hers"])
