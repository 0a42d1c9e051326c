"""The small records, as Python types. The .avsc files say what each field means."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np
from numpy.typing import NDArray

Ids = NDArray[np.int64]
Mask = NDArray[np.bool_]
Scores = NDArray[np.float64]
Record = dict[str, Any]
SensitiveMedia = Literal["hide", "warn", "show"]

NO_IDS: Ids = np.frombuffer(b"", np.int64)


class VisibilityReason(TypedDict):
    kind: str | None
    action: Literal["allow", "interstitial", "drop"] | None


@dataclass(slots=True)
class Post:
    """One candidate. An absent field is None."""

    tweet_id: int
    author_id: int | None
    text: str | None
    has_media: bool | None
    created_at_ms: int | None
    retweeted_tweet_id: int | None
    retweeted_user_id: int | None
    in_reply_to_tweet_id: int | None
    ancestors: Sequence[int] | None
    quoted_tweet_id: int | None
    quoted_user_id: int | None
    quoted_text: str | None
    subscription_author_id: int | None
    engagement_count: int | None
    score: float | None
    in_network: bool | None
    author_verified: bool | None
    author_followers: int | None
    author_country: str | None
    labels: Sequence[str] | None
    visibility_reason: VisibilityReason | None
    payload: bytes | None


class FilterCount(TypedDict):
    filter: str
    received: int
    kept: int
    removed: int
    shadowed: int


class Progress(TypedDict):
    attempt: int
    degraded: list[str]
    funnel: list[FilterCount]
    unknown_features: list[str]
    traceparent: str | None


class FeedPost(TypedDict):
    tweet_id: int
    author_id: int | None
    score: float | None
    payload: bytes | None
    warning: str | None


class Feed(TypedDict):
    request_id: str
    attempt: int
    user_id: int
    posts: list[FeedPost]
    degraded: list[str]
    funnel: list[FilterCount]


class Label(TypedDict):
    target: Literal["post", "author"]
    target_id: int
    label: str
    active: bool
    event_time_ms: int
    expires_at_ms: int | None


class Removal(TypedDict):
    filter: str
    shadow: bool
    reason: str
    tweet_ids: bytes
    evidence: bytes


class Check(TypedDict):
    check: str
    answer: Literal["pass", "reject", "skip"]
    value: str | None
    fetched: bool


class AuthorChecks(TypedDict):
    author_id: int
    tweet_ids: list[int]
    checks: list[Check]


class Trace(TypedDict):
    request_id: str
    attempt: int
    user_id: int
    stage: str
    traced_at_ms: int
    removals: list[Removal]
    authors: list[AuthorChecks]
    degraded: list[str]
    kept_count: int
    served_ids: bytes | None


FailureKind = Literal["bad_input", "refused", "stage_failed", "filter_failed", "lookup_failed"]
# After these the request went on, and its feed is marked degraded.
DEGRADING_KINDS: tuple[FailureKind, ...] = ("filter_failed", "lookup_failed")


class DeadLetter(TypedDict):
    kind: FailureKind
    stage: str
    filter: str | None
    error: str
    request_id: str | None
    attempt: int
    failed_at_ms: int
    topic: str
    partition: int
    offset: int
    timestamp_ms: int
    requested_at_ms: int | None
    key: bytes | None
    traceparent: str | None
    original: bytes | None


def pack_ids(ids: Ids | Sequence[int]) -> bytes:
    return np.asarray(ids, "<i8").tobytes()


def unpack_ids(packed: bytes) -> Ids:
    return np.frombuffer(packed, "<i8")
