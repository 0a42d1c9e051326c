"""A request in its JSON shape, as types, so that a type checker catches a misspelt field."""

from collections.abc import Mapping, Sequence
from typing import Literal, Required, TypedDict
from uuid import UUID

from feedsieve.schemas.model.records import Attribute, LabelChoice, SensitiveMedia

_Id = int | str | UUID


class RuleDict(TypedDict, total=False):
    name: Required[str]
    words: Sequence[str] | None
    author_ids: Sequence[_Id] | None
    user_ids: Sequence[_Id] | None
    post_ids: Sequence[_Id] | None
    tags: Sequence[str] | None
    unless_tags: Sequence[str] | None
    action: Literal["drop", "warn"] | None
    expires_at_ms: int | None
    any_tags: Sequence[str] | None


class FeaturesDict(TypedDict, total=False):
    muted_keywords: Sequence[str] | None
    blocked_user_ids: Sequence[_Id] | None
    muted_user_ids: Sequence[_Id] | None
    blocked_by_user_ids: Sequence[_Id] | None
    followed_user_ids: Sequence[_Id] | None
    subscribed_user_ids: Sequence[_Id] | None
    sensitive_media: SensitiveMedia | None
    rules: Sequence[RuleDict] | None
    label_choices: Mapping[str, LabelChoice | None] | None
    restricted: bool | None


class _VisibilityReasonDict(TypedDict, total=False):
    kind: str | None
    action: Literal["allow", "interstitial", "drop"] | None


class CandidateDict(TypedDict, total=False):
    tweet_id: Required[_Id]
    author_id: _Id | None
    text: str | None
    has_media: bool | None
    created_at_ms: int | None
    retweeted_tweet_id: _Id | None
    retweeted_user_id: _Id | None
    in_reply_to_tweet_id: _Id | None
    ancestors: Sequence[_Id] | None
    quoted_tweet_id: _Id | None
    quoted_user_id: _Id | None
    quoted_text: str | None
    subscription_author_id: _Id | None
    engagement_count: int | None
    score: float | None
    in_network: bool | None
    author_verified: bool | None
    author_followers: int | None
    author_country: str | None
    labels: Sequence[str] | None
    visibility_reason: _VisibilityReasonDict | None
    payload: bytes | str | None
    payload_base64: str | None
    conversation_id: _Id | None
    in_reply_to_user_id: _Id | None
    ancestor_user_ids: Sequence[_Id] | None
    mentioned_user_ids: Sequence[_Id] | None
    other_texts: Sequence[str] | None
    tags: Sequence[str] | None
    attributes: Mapping[str, Attribute | None] | None


class RequestDict(TypedDict, total=False):
    request_id: Required[str]
    user_id: Required[_Id]
    requested_at_ms: int | None
    is_bottom_request: bool | None
    seen_ids: Sequence[_Id] | None
    served_ids: Sequence[_Id] | None
    user_features: FeaturesDict | None
    country_code: str | None
    profile: str | None
    flags: Mapping[str, bool] | None
    limit: int | None
    cursor: str | None
    attributes: Mapping[str, Attribute | None] | None
    has_more: bool | None
    candidates: Required[Sequence[CandidateDict]]
