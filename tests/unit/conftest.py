import asyncio

import pytest

from feedsieve.streams.kafka.session import open_session
from tests.fakes.kafka import FakeKafka
from tests.fakes.workers import Stage
from tests.support import settings_with


@pytest.fixture
def kafka(clock):
    return FakeKafka()


@pytest.fixture
async def session(kafka):
    settings = settings_with(kafka={"partitions": 2}, worker={"max_wait_seconds": 1000})
    async with open_session(settings, kafka=kafka) as session:
        yield session


@pytest.fixture
async def stage(session):
    yield (stage := Stage(session))
    for worker in stage.workers:
        worker.kill()
    for ending in await asyncio.gather(*(worker.task for worker in stage.workers), return_exceptions=True):
        if isinstance(ending, Exception):
            raise ending
