"""The posts table in memory, where nothing expires."""

from feedsieve.config import Settings
from feedsieve.filters.engine.queries import PostRows, StoredPosts
from feedsieve.schemas import Id, Request
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.post_rows import NO_ROW, content_of, deletion_of
from feedsieve.streams.tables.common.keys import id_of_key
from feedsieve.streams.tables.common.stores import MemoryStore, answers

_NEVER = 2**63 - 1


class PostsInMemory(MemoryStore):
    def __init__(self, settings: Settings) -> None:
        self._rows: dict[Id, bytes] = {}

    def apply(self, key: bytes, record: Record | None) -> None:
        post_id = id_of_key(key, "tweet_id") or 0
        self._rows[post_id] = (content_of(record) if record else deletion_of(post_id)).as_row(_NEVER, (0, 0, 0))

    @answers(StoredPosts)
    def read(self, _: Request, query: StoredPosts) -> PostRows:
        return PostRows([self._rows.get(one, NO_ROW) for one in query.post_ids])
