"""Writes a request's context into its message for the next stage, and reads it back.

What is carried travels in `progress.notes`, as MessagePack after a byte for that format's version. A request in
version 1 or 2 must stay in it, and there it is one more entry of `progress.unknown_features`, as JSON. A worker that
knows nothing of this finds no feature of that name, and passes it on.
"""

from base64 import b64decode, b64encode
from typing import cast

import msgspec
import numpy as np

from feedsieve.filters.engine.context import Carried, Context, Lookups
from feedsieve.filters.engine.queries import Relations
from feedsieve.filters.facts.candidates import Candidates
from feedsieve.filters.facts.fields import ABOVE_FIELDS, SHOWN_FIELDS
from feedsieve.filters.facts.witnesses import testimony_for
from feedsieve.filters.hydrators.stored_posts import lenders_to
from feedsieve.filters.pre_scoring.not_filled_in import revisions_of
from feedsieve.schemas import BadInputError, Request
from feedsieve.schemas.codec import Codec, stored_form
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.scanned_request import ScannedRequest
from feedsieve.schemas.model.records import NO_IDS, Progress, Record, Rule
from feedsieve.schemas.wire.candidate_table import COLUMN
from feedsieve.schemas.wire.plans import by_hash, with_more_ids
from feedsieve.schemas.wire.versions import later_features

MARK, _LEDGER_MARK = "notes.v1:", "ledger.v1:"
_USER_FIELDS = [name for name in COLUMN if name.endswith(("author_id", "user_id", "user_ids"))]
# The hook is for a StringId.
_encode = msgspec.json.Encoder(enc_hook=str.__str__).encode
_decode = msgspec.json.Decoder(Carried).decode
_NOTES_SINCE, _NOTES_VERSION = 3, b"\1"
_pack = msgspec.msgpack.Encoder(enc_hook=str.__str__).encode
_unpack = msgspec.msgpack.Decoder(Carried).decode


def changed_fields(context: Context, kept: Columns, is_for_vf: bool) -> Record:
    """The fields that a message with only the `kept` posts must have in place of the request's own."""
    carried, scanned, fields = msgspec.structs.replace(context.carried), context.scanned, {}
    if context.has_all_candidates:
        carried.authors, carried.labels, carried.witnesses, known = testimony_for(context.candidates, kept)
        features = scanned.given_features()
        if later := later_features(features, scanned.version):
            _carry_features(carried, {name: features.pop(name) for name in later})
        if context.relations:
            _add_relations(features, context.relations, context.candidates.posts.select(known))
        if later or context.relations:
            fields["user_features"] = features
    # The scorer stage passes on what pre-scoring has judged, whatever it read itself.
    if (filled_in := context.candidates.filled_in) and (context.has_all_candidates or not is_for_vf):
        carried.revisions = revisions_of(context.candidates, filled_in, kept)
        carried.lenders = lenders_to(context, filled_in, kept)
    if not is_for_vf:
        named = kept.ids_in(*SHOWN_FIELDS, *ABOVE_FIELDS)
        carried.authors, carried.labels, carried.witnesses = [one for one in carried.authors if one[0] in named], [], []
    progress: Progress = {
        "attempt": context.attempt,
        "degraded": context.degraded,
        "funnel": context.funnel,
        "unknown_features": context.unknown_features,
        "traceparent": context.traceparent,
    }
    if scanned.version >= _NOTES_SINCE:
        carried.ledger = ledger_of(context)
        progress["notes"] = _NOTES_VERSION + _pack(carried)
    else:
        pages = [one if isinstance(one, str) else _LEDGER_MARK + b64encode(one).decode() for one in context.ledger]
        progress["unknown_features"] = [*context.unknown_features, MARK + _encode(carried).decode(), *pages]
    return fields | {"progress": progress}


def ledger_of(context: Context) -> list[bytes]:
    return [b64decode(one.removeprefix(_LEDGER_MARK)) if isinstance(one, str) else one for one in context.ledger]


def _carry_features(carried: Carried, features: Record) -> None:
    """These are stored features that the request's version cannot hold. Later stages run only the rules that warn."""
    carried.rules = [rule for rule in features.pop("rules", ()) if rule["action"] == "warn"]
    if features:
        carried.features = b64encode(stored_form("viewer", {"user_features": features})).decode()


def _add_relations(features: Record, relations: Relations, known: Columns) -> None:
    """Later stages get those with the users that the known posts name, so that a long list weighs on no message."""
    named = known.ties(*_USER_FIELDS)
    for name, ids in relations.ids.items():
        if len(found := np.unique(named.among(ids)[1])):
            strings = by_hash(known.string_ids_among(found))
            features[name] = with_more_ids(features.get(name, NO_IDS), [strings.get(n, n) for n in found.tolist()])
    if relations.words:
        features["muted_keywords"] = [*features.get("muted_keywords", ()), *relations.words]


def carried_in(progress: Progress) -> tuple[Carried, list[str]]:
    """What is carried, and the names of the features that really are unknown."""
    unknown = [name for name in progress["unknown_features"] if not name.startswith((MARK, _LEDGER_MARK))]
    try:
        if notes := progress.get("notes"):
            return _unpack(notes.removeprefix(_NOTES_VERSION)), unknown
        marked = [name.removeprefix(MARK) for name in progress["unknown_features"] if name.startswith(MARK)]
        return _decode(marked[-1]) if marked else Carried(), unknown
    except msgspec.DecodeError:
        raise BadInputError("progress: it has been changed; pass on the request's bytes untouched") from None


def context_in(scanned: ScannedRequest, request: Request, codec: Codec, lookups: Lookups) -> Context:
    """The context that an earlier stage left in a message."""
    carried, unknown = carried_in(progress := scanned.progress)
    request.profile = carried.profile or request.profile
    request.sent_at_ms = carried.sent_at_ms or request.sent_at_ms
    request.user_features.rules = cast(list[Rule], carried.rules) or request.user_features.rules
    if carried.features:
        for name, value in codec.decode_stored("viewer", b64decode(carried.features))["user_features"].items():
            if value is not None:
                setattr(request.user_features, name, value)
    request.user_features.restricted |= "restricted" in unknown
    candidates = Candidates(scanned.batch, carried.authors, carried.witnesses)
    told = progress["attempt"], progress["traceparent"], carried, unknown, progress["funnel"], progress["degraded"]
    context = Context(lookups, request, scanned, candidates, False, *told)
    if carried.gets_decision:
        context.ledger = carried.ledger or [one for one in progress["unknown_features"] if one.startswith(_LEDGER_MARK)]
    return context
