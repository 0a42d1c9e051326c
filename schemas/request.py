"""A scanned request: what filters see of it, and how it is spliced into the next message."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields

from feedsieve.schemas.batch import Batch
from feedsieve.schemas.catalog import VERSIONS, definition, field_types
from feedsieve.schemas.errors import BadInputError
from feedsieve.schemas.ids import Id, StringId
from feedsieve.schemas.plans import Plan, splice
from feedsieve.schemas.records import NO_IDS, Attribute, Ids, Notes, Progress, Record, Rule, SensitiveMedia

# Every field but the last, which is the candidates.
_HEAD_PLANS = {
    version: {name: Plan(kind, True) for name, kind in list(field_types(definition("request", version)).items())[:-1]}
    for version in VERSIONS
}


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


FEATURE_NAMES = tuple(one.name for one in fields(Features))
_NO_FEATURES: Record = {name: NO_IDS if name.endswith("_ids") else () for name in FEATURE_NAMES}
_NO_FEATURES["sensitive_media"] = "warn"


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
    # The rest is feedsieve's own.
    notes: Notes = field(default_factory=Notes)
    unknown_features: Sequence[str] = ()  # the fields of user_features that a failed lookup left unknown


class ScannedRequest:
    """Remembers where each field lies, so that what did not change is copied and not encoded again."""

    def __init__(self, message: bytes, version: int, record: Record, bounds: list[int], batch: Batch) -> None:
        self.version = version
        self.record = record
        self.batch = batch
        self._message = message
        self._bounds = bounds
        self._changed: set[str] = set()

    def set(self, name: str, value: object) -> None:
        self.record[name] = value
        self._changed.add(name)

    @property
    def progress(self) -> Progress:
        progress: Progress | None = self.record["progress"]
        if progress is None:
            raise BadInputError("the request has not been through pre-scoring: pass on its bytes untouched")
        return progress

    def given_features(self) -> Record:
        return {name: value for name, value in (self.record["user_features"] or {}).items() if value is not None}

    def request(self) -> Request:
        record, user_id = self.record, self.record["user_id"]
        return Request(
            record["request_id"],
            StringId(user_id) if isinstance(user_id, str) else user_id,
            record["requested_at_ms"] or 0,
            bool(record["is_bottom_request"]),
            NO_IDS if record["seen_ids"] is None else record["seen_ids"],
            NO_IDS if record["served_ids"] is None else record["served_ids"],
            Features(**_NO_FEATURES | self.given_features()),
            record["country_code"],
            record["profile"],
            record["flags"] or {},
            record.get("limit"),
            record.get("cursor"),
            record.get("attributes") or {},
        )

    def with_only(self, kept: Batch) -> "ScannedRequest":
        """As if spliced and scanned again. This one stays as it is, since a stage may be tried twice."""
        progress = {name: [*value] if isinstance(value, list) else value for name, value in self.progress.items()}
        record = self.record | {"progress": progress}
        copy = ScannedRequest(self._message, self.version, record, self._bounds, kept.for_next_stage())
        copy._changed |= self._changed
        return copy

    def splice(self, header: bytes, kept: Batch) -> bytes:
        """This request as a new message, with only these candidates."""
        parts = [header]
        for index, (name, plan) in enumerate(_HEAD_PLANS[self.version].items()):
            if name in self._changed:
                parts.append(plan.write(self.record[name]))
            else:
                parts.append(self._message[self._bounds[index] : self._bounds[index + 1]])
        return splice(b"".join(parts), *kept.message_spans())
