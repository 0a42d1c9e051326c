"""The relations table in memory."""

from collections import defaultdict

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Relations, StoredRelations
from feedsieve.schemas import Id, Request
from feedsieve.schemas.model.records import Relation
from feedsieve.streams.tables.common.events import EventState, newest, state_of
from feedsieve.streams.tables.common.stores import MemoryStore, answers
from feedsieve.streams.tables.relations.key import tie_of
from feedsieve.streams.tables.relations.related import WORDS, Related, RelationChange
from feedsieve.streams.tables.relations.store import sides_of


class RelationsInMemory(MemoryStore):
    def __init__(self, settings: Settings) -> None:
        self._states: dict[tuple[Id, tuple[str, Id]], EventState] = {}
        self._related: defaultdict[Id, Related] = defaultdict(Related)

    def apply(self, key: bytes, record: Relation) -> None:
        for user_id, name in sides_of(tie_of(record)):
            before = self._states.get((user_id, name))
            after = self._states[user_id, name] = newest(before, state_of(record))
            (related := self._related[user_id]).apply([RelationChange(*name, before, after)])
            if record["kind"] == WORDS:
                related.sort_words({word: self._states[user_id, (WORDS, word)][0] for word in related.words()})

    @answers(StoredRelations)
    def relations(self, request: Request, _: StoredRelations) -> Relations:
        related = self._related.get(request.user_id)
        return related.at(request.requested_at_ms) if related else Relations({}, [])
