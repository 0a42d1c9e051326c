"""Finds the tables' declarations by their folders."""

from importlib import import_module
from pathlib import Path

from feedsieve.streams.tables.common.declaration import Table

_FOLDERS = sorted(path.parent.name for path in Path(__file__).parent.glob("*/__init__.py"))

TABLES: dict[str, Table] = {name: import_module(f"{__package__}.{name}").TABLE for name in _FOLDERS if name != "common"}
# The name of the table that each topic is for, in the order of the topics' names.
TABLE_OF_TOPIC = dict(sorted((table.topic.name, name) for name, table in TABLES.items() if table.topic))
TABLE_TOPICS = {topic: declared for topic, name in TABLE_OF_TOPIC.items() if (declared := TABLES[name].topic)}
MIRRORS = {name: topic.mirror for name, topic in TABLE_TOPICS.items() if topic.mirror}
LISTINGS = {name: route.listing for name, topic in TABLE_TOPICS.items() for route in topic.routes if route.listing}
