"""All the tables, in memory: for files and unit tests. Seen is exact here, and authors' facts never expire."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import numpy as np

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import Claim, Labels, ScrollPage, StoredLabels, Target, ViewerPart
from feedsieve.schemas import Id, Request
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.cursors import place_of
from feedsieve.schemas.model.records import NO_IDS, Ids, Label, Record, Relation, pack_ids, unpack_ids
from feedsieve.streams.tables.base import Tables, ViewerState
from feedsieve.streams.tables.events import State, newest, state_of
from feedsieve.streams.tables.labels import Row, add_event, live_labels, targets_of
from feedsieve.streams.tables.related import WORDS, Change, Related
from feedsieve.streams.tables.relation_keys import tie_of
from feedsieve.streams.tables.relations import sides_of
from feedsieve.streams.tables.scrolls import packed_page, scroll_at
from feedsieve.streams.tables.served import PAGE_HEADER, on_other_pages
from feedsieve.streams.timing import now_ms


class MemoryTables(Tables):
    def __init__(self, settings: Settings) -> None:
        self.features: dict[Id, Record] = {}
        self._keep_ms = round(settings.served.minutes * 60_000)
        self._max_ids = settings.served.max_ids
        self._seen: dict[Id, Ids] = {}
        self._pages: defaultdict[Id, dict[bytes, bytes]] = defaultdict(dict)
        self._scrolls: defaultdict[tuple[Id, bytes], dict[bytes, bytes]] = defaultdict(dict)
        self._labels: dict[Target, Row] = {}
        self._relations: dict[tuple[Id, tuple[str, Id]], State] = {}
        self._related: defaultdict[Id, Related] = defaultdict(Related)
        self._facts: defaultdict[str, dict[Id, bytes]] = defaultdict(dict)

    def add_seen(self, user_id: Id, tweet_ids: Ids) -> None:
        self._seen[user_id] = np.concatenate([self._seen.get(user_id, NO_IDS), tweet_ids])

    def apply_label(self, event: Label) -> None:
        target = event["target"], event["target_id"]
        add_event(self._labels.setdefault(target, {}), event)

    def apply_relation(self, event: Relation) -> None:
        for side in sides_of(tie_of(event)):
            before = self._relations.get(side)
            after = self._relations[side] = newest(before, state_of(event))
            (related := self._related[side[0]]).apply([Change(*side[1], before, after)])
            if event["kind"] == WORDS:
                related.sort_words({word: self._relations[side[0], (WORDS, word)][0] for word in related.words()})

    async def viewer(self, request: Request, parts: Sequence[ViewerPart]) -> ViewerState:
        user_id = request.user_id
        return ViewerState(
            seen=partial(among, known=self._seen.get(user_id, NO_IDS) if "seen" in parts else NO_IDS),
            served_ids=on_other_pages(self._pages[user_id], request, self._keep_ms) if "served" in parts else NO_IDS,
            features=self.features.get(user_id, {}) if "features" in parts else {},
            scroll=scroll_at(self._scroll(request), request, self._keep_ms) if "scroll" in parts else None,
            related=self._related.get(user_id) if "relations" in parts else None,
        )

    async def claim(self, request: Request, claim: Claim) -> list[int]:
        pages, name = self._pages[request.user_id], request.request_id.encode()
        taken = on_other_pages(pages, request, self._keep_ms) if claim.recheck else NO_IDS
        passed_over = among(claim.tweet_ids, taken) | among(claim.originals, taken) | among(claim.parents, taken)

        served = np.array([claim.tweet_ids, claim.originals]).T[~passed_over][: claim.size]
        earlier = unpack_ids(pages.pop(name, b"")[PAGE_HEADER.size :])
        ids = [one for one in dict.fromkeys([*earlier.tolist(), *served.ravel().tolist()]) if one]
        pages[name] = PAGE_HEADER.pack(request.requested_at_ms, 0) + pack_ids(ids[: self._max_ids])
        while sum(len(page) - PAGE_HEADER.size for page in pages.values()) > 8 * self._max_ids:
            del pages[next(iter(pages))]
        return list(passed_over.nonzero()[0].tolist())

    async def add_to_scroll(self, request: Request, page: ScrollPage) -> None:
        self._scroll(request).update([packed_page(request, page)])

    def _scroll(self, request: Request) -> dict[bytes, bytes]:
        return self._scrolls[request.user_id, place_of(request).scroll]

    async def read_labels(self, query: Labels) -> StoredLabels:
        targets = [target for target in targets_of(query) if target in self._labels]
        return StoredLabels({target: live_labels(self._labels[target], now_ms()) for target in targets})

    async def cached_facts(self, fact: str, author_ids: list[Id]) -> dict[Id, bytes]:
        return {author: self._facts[fact][author] for author in author_ids if author in self._facts[fact]}

    async def cache_facts(self, fact: str, values: dict[Id, bytes]) -> None:
        self._facts[fact].update(values)
