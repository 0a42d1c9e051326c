"""One fault of each kind, one after another under steady traffic. The other short runs leave these out."""

import pytest

from feedsieve.sandbox.services import local_services
from tests.faults import faults
from tests.faults.rig import open_rig

pytestmark = pytest.mark.tier("test")


async def test_nothing_is_lost_or_wrong(tmp_path):
    with local_services() as services:
        async with open_rig(services, tmp_path, rate=20, FEEDSIEVE_KAFKA_SESSION_TIMEOUT_SECONDS="6") as rig:
            report = await rig.go_through(faults.ONE_OF_EACH_KIND)
    assert (report.lost, report.wrong) == ([], [])
    assert all(report.endings[ending] for ending in ("right", "degraded", "dead letters"))
