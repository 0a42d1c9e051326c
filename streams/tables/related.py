"""What a request reads of a viewer's relations: one MessagePack value, with ids packed as in a column."""

from collections.abc import Iterable
from typing import NamedTuple

import msgspec
import numpy as np

from feedsieve.schemas.model.ids import Id, id_hash
from feedsieve.schemas.model.records import NO_IDS, Ids, pack_ids, unpack_ids
from feedsieve.streams.tables.events import State

WORDS = "mutes_word"
# The other side of a block.
BLOCKED_BY = "blocked_by"
FEATURE_OF = {
    "blocks": "blocked_user_ids",
    BLOCKED_BY: "blocked_by_user_ids",
    "mutes": "muted_user_ids",
    "follows": "followed_user_ids",
    "subscribes": "subscribed_user_ids",
    WORDS: "muted_keywords",
}


class Live(NamedTuple):
    ids: dict[str, Ids]  # by the field of user_features that they add to
    words: list[str]


class Change(NamedTuple):
    kind: str
    target: Id
    before: State | None
    after: State | None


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

    def at(self, time_ms: int) -> Live:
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
        return Live({FEATURE_OF[kind]: found for kind, found in ids.items()}, words)

    def apply(self, changes: Iterable[Change]) -> None:
        edited: dict[str, bytearray] = {}
        for kind, target, before, after in changes:
            entry = target if kind == WORDS else id_hash(target)
            for state, is_added in ((before, False), (after, True)):
                if not (state and state.active):
                    continue
                if isinstance(entry, str) or state.expires_at_ms is not None:
                    (self.others.append if is_added else self.others.remove)((kind, entry, state.expires_at_ms))
                    continue
                if kind not in edited:
                    edited[kind] = bytearray(self.lasting.get(kind, b""))
                (bytearray.extend if is_added else _remove)(edited[kind], pack_ids([entry]))
        self.lasting = {kind: bytes(packed) for kind, packed in (self.lasting | edited).items() if packed}
        self.revision += 1


_decode = msgspec.msgpack.Decoder(Related).decode


def _remove(packed: bytearray, one: bytes) -> None:
    at = packed.index(one)
    while at % len(one):
        at = packed.index(one, at + 1)
    del packed[at : at + len(one)]
