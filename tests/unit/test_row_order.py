"""Which record of a label stands, whatever order they are read in and whatever their clocks say."""

import itertools

import pytest

from feedsieve.streams.tables.common.stamps import Origin
from feedsieve.streams.tables.labels.store import LabelUpdate, add_update, live_labels
from feedsieve.streams.timing import now_ms, usable_time
from tests.support import NOW


def record(source, active=True, event_time_ms=None):
    """A tombstone if `active` is None."""
    event = {"label": "spam", "active": active, "event_time_ms": event_time_ms or source[0], "expires_at_ms": None}
    return LabelUpdate(Origin(*source), ("post", 1), "spam", None if active is None else event)


def stands(*updates):
    row = {}
    for update in updates:
        add_update(row, update)
    return live_labels(row, NOW) == ("spam",)


@pytest.mark.parametrize("actives", list(itertools.product([True, False, None], repeat=3)))
def test_across_partitions_the_last_written_wins(actives):
    updates = [
        record((NOW + n, partition, 7), active)
        for n, (partition, active) in enumerate(zip((1, 2, 0), actives, strict=True))
    ]
    assert {stands(*order) for order in itertools.permutations(updates)} == {actives[-1] is True}


def test_within_a_partition_the_log_beats_the_clocks():
    assert not stands(record((NOW, 0, 1)), record((NOW - 5000, 0, 2), None))
    assert stands(record((NOW, 0, 1), None), record((NOW - 5000, 0, 2), event_time_ms=10))


def test_a_record_with_no_time_counts_as_the_latest():
    assert stands(record((NOW, 0, 1), False), record((None, 1, 0)))
    assert not stands(record((None, 0, 0)), record((None, 0, 1), False))
    assert stands(record((None, 0, 0), False), record((NOW, 0, 1)))


@pytest.mark.parametrize("factor", [10**3, 10**6])
def test_an_event_time_in_a_finer_unit_does_not_beat_later_events(factor):
    assert stands(record((NOW, 0, 0), False, NOW * factor), record((NOW + 1, 0, 1)))
    assert stands(record((NOW, 0, 0), True, NOW * factor + 1), record((NOW, 0, 1), False, NOW * factor))


def test_a_record_time_that_is_absent_or_in_another_unit_is_not_used():
    now = now_ms()
    assert [usable_time(one) for one in (-1, 0, now // 1000, now * 1000, now)] == [None, None, None, None, now]
