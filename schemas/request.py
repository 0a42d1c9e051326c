"""A scanned request: what filters see of it, and how it is spliced into the next message."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields

from feedsieve.schemas.batch import Batch
from feedsieve.schemas.catalog import definition, field_types
from feedsieve.schemas.columns import COLUMN, LENGTH_MASK
from feedsieve.schemas.errors import BadInputError
from feedsieve.schemas.limits import LIKE_SECONDS, Limits, check_is_milliseconds, check_limit
from feedsieve.schemas.plans import Plan, splice
from feedsieve.schemas.records import NO_IDS, Ids, Progress, Record, SensitiveMedia

MAX_REQUEST_ID_CHARS = 256

# Every field but the last, which is the candidates.
_HEAD_PLANS = {name: Plan(kind, True) for name, kind in list(field_types(definition("request")).items())[:-1]}


@dataclass(slots=True)
class Features:
    """The viewer's choices. An absent list is empty."""

    muted_keywords: Sequence[str]
    blocked_user_ids: Ids
    muted_user_ids: Ids
    blocked_by_user_ids: Ids
    followed_user_ids: Ids
    subscribed_user_ids: Ids
    sensitive_media: SensitiveMedia


FEATURE_NAMES = tuple(field.name for field in fields(Features))
_NO_FEATURES: Record = {**dict.fromkeys(FEATURE_NAMES, NO_IDS), "muted_keywords": (), "sensitive_media": "warn"}


@dataclass(slots=True)
class Request:
    """A request without its candidates."""

    request_id: str
    user_id: int
    requested_at_ms: int
    is_bottom_request: bool
    seen_ids: Ids
    served_ids: Ids
    user_features: Features
    country_code: str | None
    profile: str | None
    flags: Mapping[str, bool]


class ScannedRequest:
    """Remembers where each field lies, so that what did not change is copied and not encoded again."""

    def __init__(self, message: bytes, record: Record, bounds: list[int]) -> None:
        self.record = record
        self.batch = Batch.of(message, record["candidates"])
        self._message = message
        self._bounds = bounds
        self._changed: set[str] = set()

    def check(self, limits: Limits) -> None:
        if not 0 < len(self.record["request_id"]) <= MAX_REQUEST_ID_CHARS:
            raise BadInputError(f"request_id: must have 1 to {MAX_REQUEST_ID_CHARS} characters")
        check_features(self.record["user_features"], limits)
        check_is_milliseconds(self.record["requested_at_ms"] or 0, "requested_at_ms")
        if (country := self.record["country_code"]) and not (len(country) == 2 and country.isalpha()):
            raise BadInputError("country_code: expected two letters, such as DE")
        if not len(self.batch):
            return
        times = self.batch.created_at_ms
        row = ((times >= LIKE_SECONDS.start) & (times < LIKE_SECONDS.stop)).argmax()
        check_is_milliseconds(int(times[row]), f"candidates[{row}].created_at_ms")
        for name, limit in (
            ("text", "text_bytes"),
            ("quoted_text", "text_bytes"),
            ("ancestors", "post_list_items"),
            ("labels", "post_list_items"),
        ):
            sizes = self.record["candidates"].table[COLUMN[name]] & LENGTH_MASK
            row = sizes.argmax()
            check_limit(limits, limit, int(sizes[row]), f"candidates[{row}].{name}")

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
        record = self.record
        return Request(
            record["request_id"],
            record["user_id"],
            record["requested_at_ms"] or 0,
            bool(record["is_bottom_request"]),
            NO_IDS if record["seen_ids"] is None else record["seen_ids"],
            NO_IDS if record["served_ids"] is None else record["served_ids"],
            Features(**_NO_FEATURES | self.given_features()),
            record["country_code"],
            record["profile"],
            record["flags"] or {},
        )

    def splice(self, header: bytes, kept: Batch) -> bytes:
        """This request as a new message, with only these candidates."""
        parts = [header]
        for index, (name, plan) in enumerate(_HEAD_PLANS.items()):
            if name in self._changed:
                parts.append(plan.write(self.record[name]))
            else:
                parts.append(self._message[self._bounds[index] : self._bounds[index + 1]])
        return splice(b"".join(parts), *kept.message_spans())


def check_features(features: Record | None, limits: Limits) -> None:
    if features and (mutes := features["muted_keywords"]):
        check_limit(limits, "muted_words", len(mutes), "user_features.muted_keywords")
        check_limit(limits, "muted_word_chars", max(map(len, mutes)), "a word in user_features.muted_keywords")
