"""Chromium, and what tests measure in it."""

import contextlib
import shutil

from playwright.async_api import async_playwright, expect

# A canvas reads every syntax of colour, and blends one over another as the page does.
_PAINT = """
const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
const paint = (colours) => {
  for (const colour of ["white", ...colours]) {
    canvas.fillStyle = colour;
    canvas.fillRect(0, 0, 1, 1);
  }
  return [...canvas.getImageData(0, 0, 1, 1).data].slice(0, 3);
};
const ownText = (node) => [...node.childNodes].map((child) => child.data ?? "").join("").trim();
const visible = [...document.body.querySelectorAll("*")].filter((node) => node.checkVisibility());
"""

_GREEN = """
const isGreen = ([red, green, blue]) => green > red + 8 && green > blue;
const colours = (style) => [style.color, style.backgroundColor].map((colour) => paint([colour]));
return visible.filter((node) => colours(getComputedStyle(node)).some(isGreen)).map(ownText);
"""

# The formula is WCAG 2's.
_CONTRASTS = """
const linear = (part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4);
const weights = [0.2126, 0.7152, 0.0722];
const luminance = (colour) => colour.reduce((sum, part, at) => sum + weights[at] * linear(part / 255), 0);
const layers = (node) => (node ? [...layers(node.parentElement), getComputedStyle(node)] : []);
function contrast(node, style) {
  const behind = layers(node).map((layer) => layer.backgroundColor);
  const opacity = [...layers(node.parentElement), style].reduce((all, layer) => all * layer.opacity, 1);
  const ink = `color-mix(in srgb, ${style.color} ${100 * opacity}%, transparent)`;
  const pair = [behind, [...behind, ink]].map((colours) => luminance(paint(colours)) + 0.05);
  return Math.max(...pair) / Math.min(...pair);
}
return visible.flatMap((node) => [
  [ownText(node) || node.value, contrast(node, getComputedStyle(node))],
  [node.placeholder, contrast(node, getComputedStyle(node, "::placeholder"))],
]).filter(([text]) => text);
"""

_OVERFLOWING = """
const isCut = (node) => node.clientWidth && node.scrollWidth > node.clientWidth + 1 && !node.matches("input, .bar");
const sticksOut = (node) => node.getBoundingClientRect().right > innerWidth || node.getBoundingClientRect().left < 0;
return [document.documentElement, ...visible].filter((node) => isCut(node) || sticksOut(node))
  .map((node) => node.cloneNode().outerHTML.slice(0, 100));
"""


@contextlib.asynccontextmanager
async def new_browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    assert chromium, "this test needs Chromium on PATH"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        expect.set_options(timeout=20_000)
        yield browser
        await browser.close()


@contextlib.asynccontextmanager
async def new_page(browser, origin):
    """It fails the test on a script's error, a breach of the Content-Security-Policy, or a call to another origin."""
    page, problems = await browser.new_page(viewport={"width": 1280, "height": 800}), []

    def note_error(line):
        is_failed_call = line.text.startswith("Failed to load resource") and "/api/" in line.location["url"]
        if line.type == "error" and not is_failed_call:
            problems.append(line.text)

    page.on("pageerror", lambda error: problems.append(error.stack))
    page.on("console", note_error)
    page.on("request", lambda call: call.url.startswith((origin, "data:")) or problems.append(call.url))
    yield page
    await page.close()
    assert problems == []


async def green_texts(page):
    return await page.evaluate(f"() => {{ {_PAINT} {_GREEN} }}")


async def contrasts(page):
    """Each visible text, with its ratio to what lies behind it."""
    return await page.evaluate(f"() => {{ {_PAINT} {_CONTRASTS} }}")


async def overflowing(page):
    """The elements that are cut off, that scroll sideways, or that reach past the window."""
    return await page.evaluate(f"() => {{ {_PAINT} {_OVERFLOWING} }}")
