"""The sizes past which input is refused. Their values are settings."""

from typing import Protocol

from feedsieve.schemas.errors import BadInputError


class Limits(Protocol):
    message_bytes: int
    candidates: int
    text_bytes: int
    muted_words: int
    muted_word_chars: int
    list_ids: int
    post_list_items: int
    json_depth: int


def check_limit(limits: Limits, name: str, size: int, what: str) -> None:
    limit = getattr(limits, name)
    if size > limit:
        raise BadInputError(f"{what}: {size:,} is over the limit of {limit:,} (limits.{name})")


def inner_message_bytes(limits: Limits) -> int:
    """Room for a legal request that has gained stored features, scores and counts."""
    return 2 * limits.message_bytes + 32 * limits.candidates + 2**16
