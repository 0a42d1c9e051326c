"""The rest of the short runs, in a file of their own so that they go side by side with test_faults.py."""

import pytest

from feedsieve.sandbox.services import local_services
from tests.faults import faults
from tests.faults.rig import open_rig


@pytest.fixture(scope="module")
def services():
    with local_services() as services:
        yield services


@pytest.mark.parametrize("chosen", [faults.POISON_FAULTS, faults.TABLE_FAULTS], ids=["poison", "tables"])
async def test_nothing_is_lost_or_wrong(services, tmp_path, chosen):
    async with open_rig(services, tmp_path, rate=20, FEEDSIEVE_KAFKA_SESSION_TIMEOUT_SECONDS="6") as rig:
        report = await rig.go_through(one for one in chosen if one not in faults.ONE_OF_EACH_KIND)
    assert (report.lost, report.wrong) == ([], [])


async def test_the_checker_catches_a_stale_feed_that_is_not_marked(services, tmp_path):
    async with open_rig(services, tmp_path) as rig:
        rig.variables["FEEDSIEVE_TABLES_MAX_LAG_SECONDS"] = "1000"
        await faults.run_without_table_stages(rig)
        waiting = rig.generation
        await rig.until_overdue(waiting + 1)
        await rig.next_feeds()
        report = await rig.finish()
    assert report.wrong
    assert all(rig.checker.generations[number] >= waiting - 1 for number, _ in report.wrong)
