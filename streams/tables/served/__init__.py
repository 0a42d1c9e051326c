"""The pages that each viewer was served lately."""

from feedsieve.streams.tables.common.declaration import Table
from feedsieve.streams.tables.common.placement import of_viewer
from feedsieve.streams.tables.served.store import ServedInMemory, ServedTable

TABLE = Table(in_redis=ServedTable, in_memory=ServedInMemory, keys={"served": of_viewer})
