"""The sizes past which input is refused. Their values are settings."""

from typing import Protocol

from feedsieve.schemas.model.errors import BadInputError

# Room for a record's key and headers, and for a dead letter's own fields.
RECORD_OVERHEAD_BYTES = 2**16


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


# As milliseconds these are early 1970, or over 30,000 years ahead. In their own unit they start in 2001.
# They leave out the numbers that people write for "never", such as 2**53 - 1 and 2**63 - 1.
LIKE_SECONDS = range(10**9, 10**10)
LIKE_MICROSECONDS = range(10**15, 9 * 10**15)
LIKE_NANOSECONDS = range(10**18, 4 * 10**18)


def check_candidate_count(document: object, limits: Limits) -> None:
    """For parsed JSON, before each candidate is made many times larger by its absent fields."""
    if isinstance(document, dict) and isinstance(candidates := document.get("candidates"), list):
        check_limit(limits, "candidates", len(candidates), "candidates")


def inner_message_bytes(limits: Limits) -> int:
    """Room for a legal request that has gained stored features, scores and counts."""
    return 2 * limits.message_bytes + 32 * limits.candidates + 2**16


def post_bytes(limits: Limits) -> int:
    """For one record on `posts`, of which a request reads thousands."""
    return limits.message_bytes // 16


def filled_in_bytes(limits: Limits) -> int:
    """For a request's candidates once they are filled in, with the stored posts that they name."""
    return min(8 * limits.message_bytes, 2**30)
