"""Which keys stay together. A bucket is what its keys start with, and one Redis has a single one: the prefix.

On a cluster the prefix is followed by a hash tag, so a bucket is in one slot, and moves or is lost as a whole. It
therefore holds its own offsets. All that is stored about a viewer is in one bucket. All this is a stored format.
"""

from binascii import crc_hqx
from functools import cache
from hashlib import blake2b
from itertools import count
from typing import Literal

from redis.crc import REDIS_CLUSTER_HASH_SLOTS, key_slot

Bucket = str
# What a row is about: a viewer, or else a post or an author.
Family = Literal["viewers", "targets"]

# A lookup costs a command for each bucket that it touches, and one of labels asks for a hundred targets.
_SIZES: dict[Family, int] = {"viewers": 256, "targets": 64}


@cache
def tags_of(family: Family) -> list[str]:
    """One for each equal range of slots, so that shards with as many slots have as many buckets."""
    size, tags = _SIZES[family], dict[int, str]()
    # No slot has a bucket of each family, so that a move of viewers' many keys never holds up labels.
    parity = family == "targets"
    for number in count():
        if (slot := key_slot(b"%d" % number)) % 2 == parity:
            tags.setdefault(slot * size // REDIS_CLUSTER_HASH_SLOTS, f"{{{number}}}")
        if len(tags) == size:
            break
    return [tags[place] for place in range(size)]


def digest_of(user: str) -> bytes:
    """`user` is the id as it is in keys."""
    return blake2b(user.encode(), digest_size=16).digest()


def tag_of_viewer(digest: bytes) -> str:
    """By the digest, since that is all that an erasure's key has of the id."""
    return tags_of("viewers")[digest[0]]


def tag_of_target(target: str) -> str:
    tags = tags_of("targets")
    return tags[crc_hqx(target.encode(), 0) % len(tags)]
