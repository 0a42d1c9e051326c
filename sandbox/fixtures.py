"""pytest fixtures. Load them with `pytest -p feedsieve.sandbox.fixtures`, or through `pytest_plugins`."""

import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

import pytest

from feedsieve.config import Settings, load_settings
from feedsieve.sandbox import InMemoryPipeline, Services, WorkerProcess, running_services

# These describe your servers, so on the test's own they go back to their defaults.
_OF_SERVERS = ("kafka", "redis", "schemas", "web")
_OF_THE_FEED = {"compression", "feeds_format", "feeds_version", "retention_hours", "folder", "token"}


@pytest.fixture
def feedsieve_pipeline() -> InMemoryPipeline:
    """The whole pipeline in memory, with your settings."""
    return InMemoryPipeline(load_settings())


@pytest.fixture(scope="session")
def feedsieve_services() -> Iterator[Services]:
    """A real Kafka and Redis: in containers where Docker answers, else as local processes."""
    with running_services() as services:
        yield services


@pytest.fixture
def feedsieve_variables(feedsieve_services: Services) -> dict[str, str]:
    """Your FEEDSIEVE_ variables, but with servers, topics and keys of this test's own. Override it to add more."""
    yours = {name.replace("__", "_"): value for name, value in os.environ.items() if name.startswith("FEEDSIEVE_")}
    if path := yours.get("FEEDSIEVE_CONFIG"):
        yours["FEEDSIEVE_CONFIG"] = str(Path(path).resolve())
    settings, defaults = load_settings(environ=yours), load_settings(environ={})
    for section in _OF_SERVERS:
        for key, default in getattr(defaults, section):
            if key in _OF_THE_FEED or (given := getattr(getattr(settings, section), key)) == default:
                continue
            if isinstance(given, dict):
                yours |= {re.sub(r"\W", "_", f"FEEDSIEVE_{section}_{key}_{one}").upper(): "" for one in given}
            else:
                is_blank = not default and not isinstance(default, int)
                yours[f"FEEDSIEVE_{section}_{key}".upper()] = "" if is_blank else str(default)
    yours.pop("FEEDSIEVE_WEB_PORT", None)
    topics = {"FEEDSIEVE_KAFKA_TOPIC_PREFIX": f"test-{secrets.token_hex(4)}.", "FEEDSIEVE_KAFKA_PARTITIONS": "2"}
    return yours | feedsieve_services.variables() | topics


@pytest.fixture
def feedsieve_settings(feedsieve_variables: dict[str, str]) -> Settings:
    return load_settings(environ=feedsieve_variables)


@pytest.fixture
def feedsieve_worker(feedsieve_variables: dict[str, str], tmp_path: Path) -> Iterator[WorkerProcess]:
    """A worker that is ready, with those settings."""
    with WorkerProcess(feedsieve_variables, tmp_path / "worker.log") as worker:
        yield worker
