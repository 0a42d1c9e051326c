"""All that the tables hold on someone or something, as one JSON document that is written in pieces."""

import json
from collections.abc import AsyncIterator, Iterable

from feedsieve.config import Settings
from feedsieve.schemas import Id
from feedsieve.schemas.model.records import Record
from feedsieve.streams.tables.common.reading import Holding, Subject
from feedsieve.streams.tables.reader import TableReader, holdings_of

# A person reads feeds, and under the same id writes posts.
PERSON: tuple[Subject, ...] = ("viewer", "author")

DECISIONS_STAY = (
    "The decisions topic names them as a viewer and as an author. An erasure does not reach it, nor what was exported "
    "from it. Kafka deletes its records by age, after {} and up to a quarter more."
)
_ELSEWHERE = {
    "blocked_by": "Who blocks this person is the blockers' own data, and an erasure leaves it.",
    "posts": "Their posts, and the labels on those, are stored by post id and cannot be found by author.",
    "topics": "Kafka keeps requests, feeds, impressions, traces, dead letters and earlier versions of these rows "
    "until retention or compaction removes them.",
}


def exported_holdings() -> list[tuple[str, Holding]]:
    return [(table, holding) for table, holding in holdings_of(*PERSON) if holding.is_exported]


def not_included(settings: Settings) -> Record:
    """What is stored on a person, and is in no export."""
    if not settings.decisions.enabled:
        return dict(_ELSEWHERE)
    hours = settings.kafka.retention_hours.decisions
    return _ELSEWHERE | {"decisions": DECISIONS_STAY.format(f"{hours:g} hours")}


async def document_of(
    reader: TableReader, holdings: Iterable[tuple[str, Holding]], row_id: Id, **more: object
) -> AsyncIterator[str]:
    """The pieces are ASCII, and none holds more than one part's rows, so that a large document holds nothing up."""
    yield f'{{"id": {json.dumps(str(row_id))}, "held": {{'
    for number, (table, holding) in enumerate(holdings):
        head = json.dumps({"table": table, "about": holding.about, "is_erased_with_viewer": holding.is_erased})
        yield f'{", " if number else ""}"{holding.name}": {head[:-1]}, "rows": ['
        comma = ""
        async for rows in reader.held(table, holding, row_id):
            if rows:
                yield comma + json.dumps(rows)[1:-1]
                comma = ", "
        yield "]}"
    yield "}, " + json.dumps({**more, "stale": reader.stale})[1:]
