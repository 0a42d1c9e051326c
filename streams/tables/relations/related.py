"""What a request reads of a viewer's relations: one MessagePack value, with ids packed as in a column."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np

from feedsieve.filters.engine.queries import Relations, Staleness
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.model.ids import Id, id_hash
from feedsieve.schemas.model.records import NO_IDS, pack_ids, unpack_ids
from feedsieve.streams.tables.common.events import EventState

WORDS = "mutes_word"
# The other side of a block.
BLOCKED_BY = "blocked_by"
# The name of the list `others`, beside the kinds.
OTHERS = ""
FEATURE_OF = {
    "blocks": "blocked_user_ids",
    BLOCKED_BY: "blocked_by_user_ids",
    "mutes": "muted_user_ids",
    "follows": "followed_user_ids",
    "subscribes": "subscribed_user_ids",
    WORDS: "muted_keywords",
}


class RelationChange(NamedTuple):
    kind: str
    target: Id
    before: EventState | None
    after: EventState | None


class Related(msgspec.Struct, array_like=True):
    """Each entry stands for one active relation, so two ids with one hash do not undo each other."""

    revision: int = 0  # rises with every change of the viewer's facts, so that a writer can tell that there was one
    fact_count: int = 0
    lasting: dict[str, bytes] = {}
    # Words, and whatever expires: the kind, the word or the id's hash, and the expiry.
    others: list[tuple[str, int | str, int | None]] = []

    @classmethod
    def unpack(cls, stored: bytes | None) -> "Related":
        return _decode(stored) if stored else cls()

    def pack(self) -> bytes:
        return msgspec.msgpack.encode(self)

    def at(self, time_ms: int, staleness: Staleness | None = None) -> Relations:
        timed: dict[str, list[int]] = {}
        words = []
        for kind, target, expiry in self.others:
            if expiry is None or expiry > time_ms:
                if isinstance(target, str):
                    words.append(target)
                else:
                    timed.setdefault(kind, []).append(target)
        ids = {kind: unpack_ids(packed) for kind, packed in self.lasting.items()}
        ids |= {kind: np.concatenate([ids.get(kind, NO_IDS), more]) for kind, more in timed.items()}
        return Relations({FEATURE_OF[kind]: found for kind, found in ids.items()}, words, staleness)

    def apply(self, changes: Iterable[RelationChange]) -> None:
        removed, added = entries_of(changes)
        for kind in removed.keys() | added.keys():
            gone, new = Counter(removed.get(kind, ())), added.get(kind, [])
            if kind == OTHERS:
                self.others = [one for one in self.others if not _take(gone, one)] + new
                continue
            ids = unpack_ids(self.lasting.get(kind, b""))
            if gone:
                found = among(ids, np.array(list(gone), np.int64)).nonzero()[0]
                ids = np.delete(ids, [row for row in found.tolist() if _take(gone, int(ids[row]))])
            self.lasting[kind] = pack_ids(ids) + pack_ids(new)
        # The list that others can make grow comes last, where adding to it in place moves least.
        kinds = sorted(self.lasting, key=lambda kind: (kind == BLOCKED_BY, len(self.lasting[kind])))
        self.lasting = {kind: self.lasting[kind] for kind in kinds if self.lasting[kind]}
        self.revision += 1

    def words(self) -> list[str]:
        return [target for _, target, _ in self.others if isinstance(target, str)]

    def sort_words(self, event_times: Mapping[Id, int]) -> None:
        """Oldest first, since a request that has too many keeps the last."""
        self.others.sort(key=lambda one: event_times.get(one[1], 0))


_decode = msgspec.msgpack.Decoder(Related).decode


def entries_of(changes: Iterable[RelationChange]) -> tuple[dict[str, list[Any]], dict[str, list[Any]]]:
    """The entries that go and those that come, by their list: a kind of `lasting`, or OTHERS."""
    removed: dict[str, list[Any]] = {}
    added: dict[str, list[Any]] = {}
    for kind, target, before, after in changes:
        entry = target if kind == WORDS else id_hash(target)
        old, new = ((state.expires_at_ms,) if state and state.active else () for state in (before, after))
        for expiries, lists in ((old, removed), (new, added)) if old != new else ():
            for expiry in expiries:
                is_lasting = kind != WORDS and expiry is None
                lists.setdefault(kind if is_lasting else OTHERS, []).append(
                    entry if is_lasting else (kind, entry, expiry)
                )
    return removed, added


def _take(counts: Counter[Any], entry: object) -> bool:
    if is_there := counts[entry] > 0:
        counts[entry] -= 1
    return is_there
