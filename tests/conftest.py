import os
import signal

import pytest
from hypothesis import HealthCheck, settings

from feedsieve.streams.client import Client
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.redis_tables import RedisTables
from tests.interop.registry import Apicurio

pytest_plugins = ["tests.fakes.clock", "tests.tiers"]

settings.register_profile("seeded", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
settings.load_profile("seeded")

# A background job starts with Ctrl-C ignored, and so would the programs that the tests stop with it.
if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
    signal.signal(signal.SIGINT, signal.default_int_handler)

# A shell that points at someone's own services must not steer the tests.
for name in list(os.environ):
    if name.startswith(("FEEDSIEVE_", "OTEL_")) and not name.startswith(("FEEDSIEVE_SANDBOX_", "FEEDSIEVE_CACHE_DIR")):
        del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests stay in one process, and so do all that need Apicurio. The long ones start first."""
    with_apicurio = {item.path for item in items if "apicurio" in item.fixturenames}
    for item in items:
        item.add_marker(
            pytest.mark.xdist_group(
                "apicurio" if item.path in with_apicurio else f"{item.path.parent.name}.{item.path.stem}"
            )
        )
    items.sort(key=lambda item: (item.path not in with_apicurio, item.path.parent.name != "faults", _is_short(item)))


def _is_short(item):
    return item.path.parent.name in ("e2e", "formats", "unit")


@pytest.fixture
async def client(feedsieve_settings):
    async with Client(feedsieve_settings) as client:
        yield client


@pytest.fixture
async def tables(feedsieve_settings):
    async with Redis(feedsieve_settings) as redis:
        yield RedisTables(redis, feedsieve_settings, build_codec(feedsieve_settings))


@pytest.fixture(scope="session")
def apicurio(tmp_path_factory):
    server = Apicurio(tmp_path_factory.mktemp("apicurio"))
    try:
        server.start()
        yield server
    finally:
        server.stop(signal.SIGKILL)
