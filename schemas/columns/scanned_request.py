"""A scanned request, and how it is spliced into the next message."""

from feedsieve.schemas.catalog import VERSIONS, definition, field_types
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.errors import BadInputError
from feedsieve.schemas.model.ids import Id, StringId
from feedsieve.schemas.model.records import NO_IDS, Progress, Record
from feedsieve.schemas.model.request import NO_FEATURES, Features, Request
from feedsieve.schemas.wire.plans import Plan, splice
from feedsieve.schemas.wire.spelling import user_id_at

# Every field but the last, which is the candidates.
_HEAD_PLANS = {
    version: {name: Plan(kind, True) for name, kind in list(field_types(definition("request", version)).items())[:-1]}
    for version in VERSIONS
}
# The fields that later versions added. Where one is absent, Request has its default.
_ADDED = {version: [name for name in plans if name not in _HEAD_PLANS[1]] for version, plans in _HEAD_PLANS.items()}


class ScannedRequest:
    """Remembers where each field lies, so that what did not change is copied and not encoded again."""

    def __init__(self, message: bytes, version: int, record: Record, bounds: list[int], batch: Columns) -> None:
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
        request = Request(
            record["request_id"],
            StringId(user_id) if isinstance(user_id, str) else user_id,
            record["requested_at_ms"] or 0,
            bool(record["is_bottom_request"]),
            NO_IDS if record["seen_ids"] is None else record["seen_ids"],
            NO_IDS if record["served_ids"] is None else record["served_ids"],
            Features(**NO_FEATURES | self.given_features()),
            record["country_code"],
            record["profile"],
            record["flags"] or {},
            sent_at_ms=record["requested_at_ms"] or 0,
        )
        for name in _ADDED[self.version]:
            if record[name] is not None:
                setattr(request, name, record[name])
        return request

    def user_id_as_spelt(self) -> Id:
        """For a feed, where the viewer "007" is not 7."""
        user_id: Id = self.record["user_id"]
        return user_id if self.version == 1 else user_id_at(self._message, self._bounds[1], self._bounds[2])

    def splice(self, header: bytes, kept: Columns, fields: Record) -> bytes:
        """This request as a new message, with only these candidates as they were sent, and with these fields."""
        parts, message, bounds = [header], self._message, self._bounds
        for index, (name, plan) in enumerate(_HEAD_PLANS[self.version].items()):
            if name in fields or name in self._changed:
                parts.append(plan.write(fields[name] if name in fields else self.record[name]))
            else:
                parts.append(message[bounds[index] : bounds[index + 1]])
        return splice(b"".join(parts), *self.batch.message_spans(kept.rows))
