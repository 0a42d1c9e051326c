"""What records on `posts` do: a post replaces its row, and a tombstone leaves a marker."""

from collections.abc import Sequence
from functools import partial

from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.ids import as_id, id_in_key
from feedsieve.schemas.wire.connect import check_has_no_placeholder
from feedsieve.schemas.wire.post_rows import content_of, deletion_of, refusal_of
from feedsieve.streams.tables.common.keys import id_of_key, key_of_id
from feedsieve.streams.tables.common.mirroring import MirrorRecord, MirrorWriter
from feedsieve.streams.tables.common.offsets import Changes
from feedsieve.streams.tables.posts.store import PostTable, PostUpdate

post_key = partial(key_of_id, field="tweet_id")


class PostWriter(MirrorWriter[PostUpdate]):
    table: PostTable

    def update_in(self, record: MirrorRecord) -> PostUpdate:
        if not (post_id := id_of_key(record.key, "tweet_id")):
            raise BadInputError("the key of a posts message must be the post's id, as text")
        if record.is_tombstone:
            return PostUpdate(record.origin, post_id, deletion_of(post_id))
        if as_id((post := record.decoded())["tweet_id"]) != post_id:
            raise BadInputError(f"tweet_id: it is {post['tweet_id']}, but the message's key is {post_id}")
        check_has_no_placeholder(post)
        return PostUpdate(record.origin, post_id, content_of(post))

    async def changes_for(self, records: Sequence[tuple[MirrorRecord, PostUpdate | None]]) -> Changes:
        updates, bucket_of = [], self.table.redis.target_bucket
        for record, update in records:
            # It may have been an edit, so the version before it must not be served.
            if not update and (post_id := id_of_key(record.key, "tweet_id")):
                update = PostUpdate(record.origin, post_id, refusal_of(post_id))
            if update and record.is_for(bucket_of(id_in_key(update.post_id))):
                updates.append(update)
        return await self.table.changes_for(updates)
