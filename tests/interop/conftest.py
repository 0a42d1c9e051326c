import pytest

from feedsieve.sandbox import WorkerProcess
from tests.support import own_topics


@pytest.fixture(scope="module")
def worker_options():
    """More variables for `variables`. A module overrides it."""
    return {}


@pytest.fixture(scope="module")
def variables(feedsieve_services, worker_options):
    return feedsieve_services.variables() | own_topics() | worker_options


@pytest.fixture(scope="module")
def worker(variables, tmp_path_factory):
    """One for the whole module."""
    with WorkerProcess(variables, tmp_path_factory.mktemp("worker") / "worker.log") as worker:
        yield worker
