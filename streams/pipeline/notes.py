"""Carries a request's notes from stage to stage.

They travel as one more entry of `progress.unknown_features`, since a request in version 1 must stay in it, and
that has no other room. A worker that knows nothing of notes finds no feature of that name, and passes it on.
"""

from base64 import b64decode, b64encode

import msgspec

from feedsieve.schemas import BadInputError, Request
from feedsieve.schemas.codec import Codec, stored_form
from feedsieve.schemas.model.records import Notes, Progress, Record, Witness

_MARK = "notes.v1:"
_SENDING_MS = 1000
# The hook is for a StringId.
_encode = msgspec.json.Encoder(enc_hook=str.__str__).encode


def note_sending(request: Request, sent_at_ms: int) -> None:
    """A producer's own time usually says it well enough, and then nothing need be carried."""
    if not 0 <= sent_at_ms - request.requested_at_ms <= _SENDING_MS:
        request.notes["sent_at_ms"] = request.sent_at_ms = sent_at_ms


def note_features(request: Request, features: Record) -> None:
    """For stored features that the request's version cannot hold. Of the rules, later stages run those that warn."""
    request.notes["rules"] = [rule for rule in features.pop("rules", ()) if rule["action"] == "warn"]
    if features:
        request.notes["features"] = b64encode(stored_form("viewer", {"user_features": features})).decode()


def restore_features(request: Request, codec: Codec) -> None:
    request.user_features.rules = request.notes.get("rules", request.user_features.rules)
    if noted := request.notes.get("features"):
        for name, value in codec.decode_stored("viewer", b64decode(noted))["user_features"].items():
            if value is not None:
                setattr(request.user_features, name, value)


def write_notes(progress: Progress, notes: Notes) -> None:
    features = [name for name in progress["unknown_features"] if not name.startswith(_MARK)]
    if given := {name: value for name, value in notes.items() if value}:
        features.append(_MARK + _encode(given).decode())
    progress["unknown_features"] = features


def read_notes(progress: Progress) -> Notes:
    written = next((name for name in progress["unknown_features"] if name.startswith(_MARK)), None)
    try:
        notes: Notes = msgspec.json.decode(written.removeprefix(_MARK)) if written else {}
        if "witnesses" in notes:
            notes["witnesses"] = list(map(Witness._make, notes["witnesses"]))
    except (msgspec.DecodeError, TypeError):
        raise BadInputError("progress: it has been changed; pass on the request's bytes untouched") from None
    return notes
