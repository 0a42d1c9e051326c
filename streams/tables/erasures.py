"""When each viewer was last erased, so that what was sent before then and comes late is not stored.

The value is the tombstone's stamp. The key holds a digest in place of the id, and expires.
"""

from hashlib import blake2b

from feedsieve.config import Settings
from feedsieve.schemas.ids import Id, id_in_key
from feedsieve.streams.tables.connection import Redis
from feedsieve.streams.tables.stamps import TOMBSTONE_KEEP_MS


def erasure_key(redis: Redis, user_id: Id) -> str:
    return f"{redis.prefix}erased:x{blake2b(id_in_key(user_id).encode(), digest_size=16).hexdigest()}"


def erasure_keep_ms(settings: Settings) -> int:
    """For as long as Kafka may hold something that was sent before it. A message outlasts retention by a quarter."""
    hours = max(settings.kafka.retention_hours.model_dump().values())
    return max(TOMBSTONE_KEEP_MS, round(1.25 * hours * 3_600_000))
