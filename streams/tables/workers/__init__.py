"""The roster: which workers run, and with what settings."""

from feedsieve.streams.tables.common.declaration import Table
from feedsieve.streams.tables.common.placement import of_target
from feedsieve.streams.tables.workers.store import WorkerTable

TABLE = Table(in_redis=WorkerTable, in_memory=None, keys={"workers": of_target})
