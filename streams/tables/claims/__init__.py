"""Which scores came first for each request, where the baseline may stand in for an outside scorer."""

from feedsieve.streams.tables.claims.store import ClaimTable
from feedsieve.streams.tables.common.declaration import Table
from feedsieve.streams.tables.common.placement import of_target

TABLE = Table(in_redis=ClaimTable, in_memory=None, keys={"claim": of_target})
