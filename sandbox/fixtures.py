"""pytest fixtures. Load them with `pytest -p feedsieve.sandbox.fixtures`, or through `pytest_plugins`."""

import secrets
from collections.abc import Iterator
from pathlib import Path

import pytest

from feedsieve.config import Settings, load_settings
from feedsieve.sandbox import InMemoryPipeline, Services, WorkerProcess, running_services


@pytest.fixture
def feedsieve_pipeline() -> InMemoryPipeline:
    """The whole pipeline in memory, with the default settings."""
    return InMemoryPipeline()


@pytest.fixture(scope="session")
def feedsieve_services() -> Iterator[Services]:
    """A real Kafka and Redis: in containers where Docker answers, else as local processes."""
    with running_services() as services:
        yield services


@pytest.fixture
def feedsieve_variables(feedsieve_services: Services) -> dict[str, str]:
    """FEEDSIEVE_ variables with topics and keys of this test's own. Override it to add settings."""
    prefix = f"test-{secrets.token_hex(4)}."
    return {**feedsieve_services.variables(), "FEEDSIEVE_KAFKA_TOPIC_PREFIX": prefix, "FEEDSIEVE_KAFKA_PARTITIONS": "2"}


@pytest.fixture
def feedsieve_settings(feedsieve_variables: dict[str, str]) -> Settings:
    return load_settings(environ=feedsieve_variables)


@pytest.fixture
def feedsieve_worker(feedsieve_variables: dict[str, str], tmp_path: Path) -> Iterator[WorkerProcess]:
    """A worker that is ready, with those settings."""
    with WorkerProcess(feedsieve_variables, tmp_path / "worker.log") as worker:
        yield worker
