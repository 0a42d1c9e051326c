"""What filters see of a request."""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields

from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import NO_IDS, Attribute, Ids, LabelChoice, Record, Rule, SensitiveMedia


@dataclass(slots=True)
class Features:
    """The viewer's choices. An absent list is empty, and a string id in an array is its hash."""

    muted_keywords: Sequence[str]
    blocked_user_ids: Ids
    muted_user_ids: Ids
    blocked_by_user_ids: Ids
    followed_user_ids: Ids
    subscribed_user_ids: Ids
    sensitive_media: SensitiveMedia
    rules: Sequence[Rule] = ()
    label_choices: Mapping[str, LabelChoice] = field(default_factory=dict)
    restricted: bool = False


FEATURE_NAMES = tuple(one.name for one in fields(Features))
_WITH_NO_DEFAULT = [one.name for one in fields(Features) if one.default is one.default_factory is MISSING]
NO_FEATURES: Record = {name: NO_IDS if name.endswith("_ids") else () for name in _WITH_NO_DEFAULT}
NO_FEATURES["sensitive_media"] = "warn"


@dataclass(slots=True)
class Request:
    """A request without its candidates."""

    request_id: str
    user_id: Id
    requested_at_ms: int
    is_bottom_request: bool
    seen_ids: Ids
    served_ids: Ids
    user_features: Features
    country_code: str | None
    profile: str | None
    flags: Mapping[str, bool]
    limit: int | None = None
    cursor: str | None = None
    attributes: Mapping[str, Attribute] = field(default_factory=dict)
    sent_at_ms: int = 0  # feedsieve's own: when Kafka or the API got it, to within a second
    has_more: bool = False
