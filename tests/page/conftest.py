import pytest
import pytest_asyncio
from aiohttp import web

from feedsieve.streams.http.page import views
from feedsieve.streams.monitoring import metrics
from feedsieve.streams.pipeline import tracing
from tests.page.browser import new_browser, new_page
from tests.page.rig import COUNT_CALLS, Rig

# In seconds. It is years from the worker's, so that an age that is taken from the browser's clock is wrong.
BROWSER_TIME = 1_500_000_000


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    """A module's tests share it, and so they must share an event loop."""
    async with new_browser() as browser:
        yield browser


@pytest_asyncio.fixture(loop_scope="module")
async def rig(browser, monkeypatch):
    rig = Rig()
    for module in (views, metrics):
        monkeypatch.setattr(module, "monotonic", lambda: rig.seconds)
    for module in (views, metrics, tracing):
        monkeypatch.setattr(module, "now_ms", rig.now_ms)
    rig.start_worker()
    runner = web.AppRunner(rig.application(), shutdown_timeout=0.1, handler_cancellation=True)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    rig.url = f"http://127.0.0.1:{runner.addresses[0][1]}/"
    try:
        async with new_page(browser, rig.url) as rig.page:
            await rig.page.clock.install(time=BROWSER_TIME)
            await rig.page.clock.pause_at(BROWSER_TIME + 3600)
            await rig.page.add_init_script(COUNT_CALLS)
            yield rig
    finally:
        await runner.cleanup()


@pytest.fixture
def page(rig):
    return rig.page
