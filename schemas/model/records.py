"""The small records, as Python types. The .avsc files say what each field means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np
from numpy.typing import NDArray

from feedsieve.schemas.model.ids import Id

Ids = NDArray[np.int64]
Mask = NDArray[np.bool_]
Scores = NDArray[np.float64]
Record = dict[str, Any]
Attribute = bool | int | float | str
SensitiveMedia = Literal["hide", "warn", "show"]
LabelChoice = Literal["hide", "warn", "show", "hide_unless_followed"]

_PACKED = np.dtype("<i8")
# NumPy takes several times longer over a Python number than over an array that holds it.
ZERO: Ids = np.array(0)
NO_IDS: Ids = np.frombuffer(b"", np.int64)


class VisibilityReason(TypedDict):
    kind: str | None
    action: Literal["allow", "interstitial", "drop"] | None


@dataclass(slots=True)
class Post:
    """One candidate. An absent field is None."""

    tweet_id: Id
    author_id: Id | None
    text: str | None
    has_media: bool | None
    created_at_ms: int | None
    retweeted_tweet_id: Id | None
    retweeted_user_id: Id | None
    in_reply_to_tweet_id: Id | None
    ancestors: Sequence[Id] | None
    quoted_tweet_id: Id | None
    quoted_user_id: Id | None
    quoted_text: str | None
    subscription_author_id: Id | None
    engagement_count: int | None
    score: float | None
    in_network: bool | None
    author_verified: bool | None
    author_followers: int | None
    author_country: str | None
    labels: Sequence[str] | None
    visibility_reason: VisibilityReason | None
    payload: bytes | None
    conversation_id: Id | None = None
    in_reply_to_user_id: Id | None = None
    ancestor_user_ids: Sequence[Id] | None = None
    mentioned_user_ids: Sequence[Id] | None = None
    other_texts: Sequence[str] | None = None
    tags: Sequence[str] | None = None
    attributes: Mapping[str, Attribute] | None = None


class Rule(TypedDict):
    name: str
    words: Sequence[str] | None
    author_ids: Sequence[Id] | None
    user_ids: Sequence[Id] | None
    post_ids: Sequence[Id] | None
    tags: Sequence[str] | None
    unless_tags: Sequence[str] | None
    action: Literal["drop", "warn"] | None
    expires_at_ms: int | None
    any_tags: NotRequired[Sequence[str] | None]  # not before version 3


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
    notes: NotRequired[bytes | None]  # not before version 3


class FeedPost(TypedDict):
    tweet_id: Id
    author_id: Id | None
    score: float | None
    payload: bytes | None
    warning: str | None
    warnings: NotRequired[list[str] | None]  # not before version 3


class Feed(TypedDict):
    request_id: str
    attempt: int
    user_id: Id
    posts: list[FeedPost]
    degraded: list[str]
    funnel: list[FilterCount]
    cursor: NotRequired[str | None]  # not in version 1
    profile: NotRequired[str | None]  # not before version 3
    settings: NotRequired[str | None]


# Which post a cause lies in, as seen from a candidate. "parent" stands for ancestors too.
On = Literal["post", "original", "quoted", "parent", "mention"]


class Cause(TypedDict):
    cause: str
    on: On
    action: Literal["warn", "hide"]
    warning: NotRequired[str]  # only for a viewer's rule, whose name is not in the cause


class CheckedPost(TypedDict):
    tweet_id: Id
    action: Literal["show", "warn", "hide"]
    causes: list[Cause]


class Checked(TypedDict):
    """Whether a viewer may see each candidate, in the order in which they were given."""

    posts: list[CheckedPost]
    degraded: list[str]


class Label(TypedDict):
    target: Literal["post", "author"]
    target_id: Id
    label: str
    active: bool
    event_time_ms: int
    expires_at_ms: int | None


RelationKind = Literal["blocks", "mutes", "follows", "subscribes", "mutes_word"]


class Relation(TypedDict):
    user_id: Id
    kind: RelationKind
    target: str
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
    author_id: Id
    tweet_ids: list[Id]
    checks: list[Check]


class Trace(TypedDict):
    request_id: str
    attempt: int
    user_id: Id
    stage: str
    traced_at_ms: int
    removals: list[Removal]
    authors: list[AuthorChecks]
    degraded: list[str]
    kept_count: int
    served_ids: bytes | None
    string_ids: NotRequired[bytes | None]  # not in version 1


FailureKind = Literal["bad_input", "refused", "stage_failed", "crashed", "expired", "filter_failed", "lookup_failed"]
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
    return np.asarray(ids, _PACKED).tobytes()


def unpack_ids(packed: bytes) -> Ids:
    return np.frombuffer(packed, _PACKED)
