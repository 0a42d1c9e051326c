import secrets

import pytest

from feedsieve.sandbox import WorkerProcess
from feedsieve.streams.kafka.session import open_session
from tests.support import ROOT, own_topics


@pytest.fixture(scope="module")
def worker_variables():
    """A module overrides this to give its worker more settings."""
    return {}


@pytest.fixture(scope="module")
def feedsieve_variables(feedsieve_services, worker_variables):
    """One set of topics, and one worker, for each module."""
    config = {"FEEDSIEVE_CONFIG": str(ROOT / "tests/e2e/settings.toml")}
    return {**feedsieve_services.variables(), **own_topics(partitions=2), **config, **worker_variables}


@pytest.fixture(scope="module")
def worker(feedsieve_variables, tmp_path_factory):
    log = tmp_path_factory.mktemp("worker") / "log"
    with WorkerProcess({**feedsieve_variables, "PYTHONPATH": str(ROOT)}, log) as worker:
        yield worker


@pytest.fixture
async def session(feedsieve_settings):
    async with open_session(feedsieve_settings) as session:
        yield session


@pytest.fixture
def viewer():
    """A user id that no other test has."""
    return 10**6 + secrets.randbelow(10**12)
