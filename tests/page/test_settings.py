"""The settings in force on each worker, and the operator's rules."""

import pytest
from playwright.async_api import expect

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_workers_that_differ_a_failed_reload_and_a_needed_restart_show_in_the_header(rig, page):
    workers, alerts, rows = rig.overview["workers"], page.locator("#alerts button"), page.locator("#workers tbody tr")
    workers.append(other := rig.worker("web-2:7", since_ms=rig.now_ms() - 180_000))
    await rig.open()
    await expect(rows).to_have_text(
        ["web-1:7this one0123456789abloaded 0 s ago", "web-2:70123456789abloaded 3 min ago"]
    )
    await expect(alerts).to_have_count(0)

    workers[0] |= {"settings": "ba9876543210", "needs_restart": ["web.port", "redis.url"]}
    other["reload_error"] = "<b>filters.age</b>: no such key"
    await rig.wait(2)
    await expect(alerts).to_have_text(
        ["Reload failed on web-2:7", "Workers run 2 different settings", "A change needs a restart of this worker"]
    )
    await expect(page).to_have_title("(!) feedsieve")
    await expect(rows.first).to_contain_text("Needs a restart for web.port, redis.url")
    await expect(rows.last).to_contain_text("differsReload failed: <b>filters.age</b>: no such key")
    await page.set_viewport_size({"width": 390, "height": 400})
    await expect(rows.last).not_to_be_in_viewport()
    await alerts.first.click()
    await expect(rows.last).to_be_in_viewport()

    workers[0]["needs_restart"] = []
    other |= {"settings": "ba9876543210", "reload_error": None}
    await rig.wait(10)
    await expect(alerts).to_have_count(0)
    await expect(rows.last.locator(".badge")).to_have_text(["last seen 12 s ago"])


async def test_each_rule_shows_its_mode_its_profiles_and_its_hits(rig, page):
    await rig.open()
    await expect(page.locator("#rules")).to_be_hidden()

    tried = {"name": "no_ads", "profiles": [None], "action": "drop", "shadow": True, "hits": 1000}
    rig.overview["rules"] = [tried, tried | {"profiles": ["arm", "kids"], "shadow": False, "hits": 7}]
    await rig.wait(2)
    cells = page.locator("#rules td")
    live = ["no_adslivedrops · profiles: arm, kids", "7"]
    await expect(cells).to_have_text(["no_adsshadowwould drop · profiles: (default)", "1,000", "–", *live, "–"])
    tried["hits"] += 50
    await rig.wait(2)
    await expect(cells).to_have_text(["no_adsshadowwould drop · profiles: (default)", "1,050", "25", *live, "0"])

    rig.hold(lambda call: True)
    await rig.wait(6)
    await expect(cells.nth(2)).to_have_text("–")
    for panel in ("#rules", "#workers"):
        await expect(page.locator(f"{panel} .age")).to_have_text("as of 6 s ago")
