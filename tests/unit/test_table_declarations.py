"""What must hold of every table's declaration, so that a new table cannot leave a part out."""

import re

import pytest

from feedsieve.filters.engine import queries
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.common.stores import MemoryStore, RedisStore, answering_methods
from feedsieve.streams.tables.declared import TABLES
from feedsieve.streams.tables.redis_tables import RedisTables
from tests.support import ROOT, settings_with


def answered_by(name):
    """The types of query that a table answers in Redis, and those that it answers in memory."""
    settings, table = settings_with(), TABLES[name]
    store = getattr(RedisTables(Redis(settings), settings, build_codec(settings)), name)
    in_memory = answering_methods(table.in_memory(settings)) if table.in_memory else {}
    return {*answering_methods(store), store.viewer_query} - {None}, set(in_memory)


@pytest.mark.parametrize("name", TABLES)
def test_a_twin_answers_what_its_table_does(name):
    in_redis, in_memory = answered_by(name)
    assert in_redis == in_memory


def test_no_query_is_answered_by_two_tables():
    answered = [query for name in TABLES for query in answered_by(name)[0]]
    assert len(answered) == len(set(answered)) and queries.Labels in answered


@pytest.mark.parametrize("table", [one for one in TABLES.values() if one.topic], ids=lambda one: one.topic.name)
def test_a_table_has_what_its_topic_and_routes_need(table):
    topic, methods = table.topic, {route.method for route in table.topic.routes}
    assert topic.mirror or (topic.hours and table.in_redis.store is not RedisStore.store)
    assert not table.in_memory or table.in_memory.apply is not MemoryStore.apply
    assert "POST" not in methods or topic.key_of_record
    assert "GET" not in methods or table.in_redis.document is not RedisStore.document
    assert not methods & {"PUT", "DELETE"} or (topic.key_of_id and topic.mirror)


def test_each_kind_of_key_that_the_docs_list_belongs_to_one_table():
    section = (ROOT / "docs/compatibility.md").read_text().partition("\n## Redis\n")[2]
    cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    listed = set(re.findall(r"`([a-z-]+)[:`]", cells)) - {"offsets", "ready"}
    assert sorted(kind for table in TABLES.values() for kind in table.keys) == sorted(listed)
