"""HTTP in tests: asking a worker, and standing in for a user's service."""

import contextlib
import urllib.error
import urllib.request

from aiohttp import ClientSession, web
from prometheus_client.parser import text_string_to_metric_families


def get(url, **headers):
    try:
        with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


async def call(worker, method, path, body=None, **options):
    """The status and the JSON of an answer from the API. Bytes are sent as they are."""
    options |= {"data": body} if isinstance(body, bytes) else {"json": body}
    async with ClientSession() as session, session.request(method, f"{worker.url}/v1/{path}", **options) as response:
        return response.status, await response.json() if await response.read() else None


async def posted(worker, path, body, **options):
    status, answer = await call(worker, "POST", path, body, **options)
    assert status == 200, answer
    return answer


def metric(worker, name, **labels):
    families = text_string_to_metric_families(get(f"{worker.url}/metrics")[1])
    samples = [sample for family in families for sample in family.samples if sample.name == name]
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())


@contextlib.asynccontextmanager
async def serving(handler):
    """The URL of a loopback server that gives every POST to `handler`."""
    app = web.Application()
    app.add_routes([web.post("/{path:.*}", handler)])
    runner = web.AppRunner(app, shutdown_timeout=0.1, handler_cancellation=True)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()
