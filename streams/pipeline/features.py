"""Adds to a request's user_features what the tables hold: the viewer's stored row, and their relations."""

from collections.abc import Iterable

import numpy as np

from feedsieve.filters.engine.queries import Staleness
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.columns.scanned_request import ScannedRequest
from feedsieve.schemas.model.records import NO_IDS
from feedsieve.schemas.model.request import FEATURE_NAMES
from feedsieve.schemas.wire.candidate_table import COLUMN
from feedsieve.schemas.wire.plans import by_hash, with_more_ids
from feedsieve.schemas.wire.versions import later_features
from feedsieve.streams.pipeline.notes import note_features
from feedsieve.streams.tables.base import ViewerState
from feedsieve.streams.tables.related import FEATURE_OF, Live

_UNREAD = Staleness("the lookup failed", has_lost_rows=True)
_USER_FIELDS = [name for name in COLUMN if name.endswith(("author_id", "user_id", "user_ids"))]


def add_stored_row(scanned: ScannedRequest, request: Request, viewer: ViewerState | str) -> None:
    """A field that the request gives, even empty, beats the stored one."""
    given = scanned.given_features()
    wanted = [name for name in FEATURE_NAMES if name not in given]
    _note(scanned, request, wanted, _UNREAD if isinstance(viewer, str) else viewer.doubt)
    if not isinstance(viewer, str) and viewer.features:
        scanned.set("user_features", features := viewer.features | given)
        request.user_features = scanned.request().user_features
        if later := later_features(features, scanned.version):
            note_features(request, {name: features.pop(name) for name in later})


def add_relations(scanned: ScannedRequest, request: Request, viewer: ViewerState | str, max_words: int) -> Live | None:
    """For this stage's filters. Returns what it added."""
    _note(scanned, request, FEATURE_OF.values(), _UNREAD if isinstance(viewer, str) else viewer.doubt_of_related)
    if isinstance(viewer, str) or not viewer.related:
        return None
    live, features = viewer.related.at(request.requested_at_ms), request.user_features
    for name, ids in live.ids.items():
        setattr(features, name, np.concatenate([getattr(features, name), ids]))
    if len(live.words) > max_words:
        del live.words[:-max_words]
        _note(scanned, request, ["muted_keywords"], Staleness("too many muted words", has_lost_rows=False))
    if live.words:
        features.muted_keywords = [*features.muted_keywords, *live.words]
    return live


def pass_on_relations(scanned: ScannedRequest, live: Live, known: Batch) -> None:
    """Later stages get those with the users that the `known` posts name, so that a long list weighs on no message."""
    features, named = scanned.given_features(), known.ties(*_USER_FIELDS).ids
    for name, ids in live.ids.items():
        if len(found := np.unique(named[among(named, ids)])):
            strings = by_hash(known.string_ids_among(found))
            features[name] = with_more_ids(features.get(name, NO_IDS), [strings.get(n, n) for n in found.tolist()])
    if live.words:
        features["muted_keywords"] = [*features.get("muted_keywords", ()), *live.words]
    scanned.set("user_features", features)


def _note(scanned: ScannedRequest, request: Request, names: Iterable[str], doubt: Staleness | None) -> None:
    if doubt and doubt.has_lost_rows:
        scanned.progress["unknown_features"] = list(dict.fromkeys([*scanned.progress["unknown_features"], *names]))
    elif doubt:
        request.notes["old_features"] = list(dict.fromkeys([*request.notes.get("old_features", ()), *names]))
