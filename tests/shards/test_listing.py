"""A listing misses nothing when its viewer's keys change servers between two pages."""

import contextlib
import signal

from feedsieve.sandbox.redis_cluster import RedisWithSentinel
from feedsieve.schemas.model.ids import id_in_key
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.tables.common.reading import Asked
from tests.shards.support import label_on, slot_of, store_everything
from tests.shards.test_cluster import tables_at
from tests.support import eventually
from tests.tables import export_of, reader_of, update_labels, update_relations

USER, FOLLOWED = "at://did:plc:{a}/b", range(1, 5001)
ON = {"FEEDSIEVE_RELATIONS_ENABLED": "true"}


async def listed_across(tables, change):
    async def next_page():
        with contextlib.suppress(UnavailableError):
            return await reader_of(tables).page("relations", Asked(USER, "follows"), cursor)

    found, cursor, has_changed = set(), "", False
    while cursor is not None:
        rows, cursor = await eventually(next_page)
        found.update(int(row["target"]) for row in rows)
        if len(found) > 2000 and not has_changed:
            await change()
            has_changed = True
    return found


async def test_on_a_cluster_whose_slot_moves(cluster, feedsieve_variables):
    async def move():
        slot = slot_of(tables.viewers.key(USER))
        source = cluster.owner_of(slot)
        cluster.move_slot(slot, source, next(one for one in cluster.primaries() if one is not source))

    async with tables_at(feedsieve_variables | ON) as tables:
        await store_everything(tables, USER)
        await update_labels(tables, label_on(("author", USER)))
        assert [name for name, rows in (await export_of(tables, USER)).items() if not rows] == [
            "erasure",
            "author_facts",
        ]
        await update_relations(tables, USER, "follows", FOLLOWED)
        assert await listed_across(tables, move) == set(FOLLOWED)


async def test_behind_sentinel_through_a_failover(tmp_path):
    async def fail_over():
        primary, replica = watched.nodes
        await eventually(lambda: replica.ask("HLEN", f"{tables.redis.prefix}relations:{{{id_in_key(USER)}}}") == 5000)
        primary.stop(signal.SIGKILL)

    with contextlib.ExitStack() as started:
        watched = RedisWithSentinel(tmp_path, down_after_ms=1000)
        started.callback(watched.stop)
        watched.start()
        async with tables_at(ON | {"FEEDSIEVE_REDIS_URL": watched.url}) as tables:
            await update_relations(tables, USER, "follows", FOLLOWED)
            assert await listed_across(tables, fail_over) == set(FOLLOWED)
