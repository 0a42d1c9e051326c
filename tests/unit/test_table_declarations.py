"""What must hold of every table's declaration, so that a new table cannot leave a part out."""

import re

import pytest

from feedsieve.filters.engine import queries
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.common.placement import of_target, of_viewer
from feedsieve.streams.tables.common.stores import MemoryStore, RedisStore, answering_methods
from feedsieve.streams.tables.declared import LISTINGS, TABLES
from feedsieve.streams.tables.export import exported_holdings
from feedsieve.streams.tables.reader import holdings_of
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
    for route in (one for one in topic.routes if one.method == "GET" and not one.exports):
        needed = "listed" if route.listing else "document"
        assert getattr(table.in_redis, needed) is not getattr(RedisStore, needed)
    assert not table.adds_to or (table.adds_to in LISTINGS and table.in_redis.listed is not RedisStore.listed)
    assert not methods & {"PUT", "DELETE"} or (topic.key_of_id and topic.mirror)


@pytest.mark.parametrize("name", TABLES)
def test_a_table_that_can_erase_a_viewer_or_has_keys_of_theirs_exports_them(name):
    table = TABLES[name]
    mirror = table.topic and table.topic.mirror
    can_erase = table.in_redis.erase is not RedisStore.erase or bool(mirror and mirror.erases_viewers)
    exports = any(holding.is_erased for of, holding in exported_holdings() if of == name)
    assert can_erase == exports == (of_viewer in table.keys.values())


def test_a_table_of_posts_or_authors_can_be_inspected():
    by_target = {name for name, table in TABLES.items() if of_target in table.keys.values()}
    # These are placed in the same way, but are about requests and workers.
    assert by_target - {name for name, _ in holdings_of("post", "author")} == {"claims", "workers"}


def test_no_two_holdings_share_a_name():
    names = [holding.name for table in TABLES.values() for holding in table.holdings]
    assert len(names) == len(set(names))


def test_each_kind_of_key_that_the_docs_list_belongs_to_one_table():
    section = (ROOT / "docs/reference/compatibility.md").read_text().partition("\n## Redis\n")[2]
    cells = " ".join(re.findall(r"^\| (`.*?) \|", section, re.MULTILINE))
    listed = set(re.findall(r"`([a-z-]+)[:`]", cells)) - {"offsets", "ready"}
    assert sorted(kind for table in TABLES.values() for kind in table.keys) == sorted(listed)
