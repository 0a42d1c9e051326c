import contextlib
import signal

import pytest

from feedsieve.sandbox.redis_cluster import RedisCluster
from tests.support import own_topics


@pytest.fixture(scope="module")
def running_cluster(tmp_path_factory):
    with contextlib.ExitStack() as started:
        cluster = RedisCluster(tmp_path_factory.mktemp("cluster"), node_timeout_ms=1000)
        started.callback(cluster.stop)
        cluster.start()
        yield cluster


@pytest.fixture
def cluster(running_cluster):
    """Whole and empty, whatever an earlier test did to it."""
    for node in running_cluster.nodes:
        if not node.is_running():
            node.start()
        node.send_signal(signal.SIGCONT)
    running_cluster.wait_until_whole()
    for node in running_cluster.primaries():
        node.ask("FLUSHALL")
    return running_cluster


@pytest.fixture
def feedsieve_variables(cluster):
    return own_topics() | {"FEEDSIEVE_REDIS_URL": cluster.url}
