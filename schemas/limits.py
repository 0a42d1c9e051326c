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
    check_size(what, size, getattr(limits, name), name)


def check_size(what: str, size: int, limit: int, setting: str) -> None:
    if size > limit:
        raise BadInputError(f"{what}: {size:,} is over the limit of {limit:,} (limits.{setting})")


# As milliseconds these would be early 1970; as seconds they are 2001 to 2286.
LIKE_SECONDS = range(10**9, 10**10)
LIKE_MICROSECONDS = range(10**15, 10**16)


def check_is_milliseconds(time: int, what: str) -> None:
    if time in LIKE_SECONDS:
        raise BadInputError(f"{what}: {time} looks like seconds; give Unix milliseconds")


def check_candidate_count(document: object, limits: Limits) -> None:
    """For parsed JSON, before each candidate is made many times larger by its absent fields."""
    if isinstance(document, dict) and isinstance(candidates := document.get("candidates"), list):
        check_limit(limits, "candidates", len(candidates), "candidates")


def inner_message_bytes(limits: Limits) -> int:
    """Room for a legal request that has gained stored features, scores and counts."""
    return 2 * limits.message_bytes + 32 * limits.candidates + 2**16
