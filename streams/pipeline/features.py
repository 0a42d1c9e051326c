"""Adds to a request's user_features what the tables hold: the viewer's stored row, and their relations."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from feedsieve.filters.engine.queries import Relations, Staleness, StoredFeatures, StoredRelations
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import among
from feedsieve.schemas.columns.scanned_request import ScannedRequest
from feedsieve.schemas.model.records import NO_IDS
from feedsieve.schemas.model.request import FEATURE_NAMES
from feedsieve.schemas.wire.candidate_table import COLUMN
from feedsieve.schemas.wire.plans import by_hash, with_more_ids
from feedsieve.schemas.wire.versions import later_features
from feedsieve.streams.pipeline.notes import note_features
from feedsieve.streams.tables.relations.related import FEATURE_OF

_UNREAD = Staleness("the lookup failed", has_lost_rows=True)
_USER_FIELDS = [name for name in COLUMN if name.endswith(("author_id", "user_id", "user_ids"))]


def add_stored_row(scanned: ScannedRequest, request: Request, viewer: dict[type, Any] | str) -> None:
    """A field that the request gives, even empty, beats the stored one."""
    given = scanned.given_features()
    wanted = [name for name in FEATURE_NAMES if name not in given]
    _note(scanned, request, wanted, _UNREAD if isinstance(viewer, str) else viewer[StoredFeatures].staleness)
    if not isinstance(viewer, str) and viewer[StoredFeatures].features:
        scanned.set("user_features", features := viewer[StoredFeatures].features | given)
        request.user_features = scanned.request().user_features
        if later := later_features(features, scanned.version):
            note_features(request, {name: features.pop(name) for name in later})


def add_relations(
    scanned: ScannedRequest, request: Request, viewer: dict[type, Any] | str, max_words: int
) -> Relations | None:
    """For this stage's filters. Returns what it added."""
    _note(
        scanned, request, FEATURE_OF.values(), _UNREAD if isinstance(viewer, str) else viewer[StoredRelations].staleness
    )
    if isinstance(viewer, str) or not any(viewer[StoredRelations][:2]):
        return None
    live: Relations = viewer[StoredRelations]
    features = request.user_features
    for name, ids in live.ids.items():
        setattr(features, name, np.concatenate([getattr(features, name), ids]))
    if len(live.words) > max_words:
        del live.words[:-max_words]
        _note(scanned, request, ["muted_keywords"], Staleness("too many muted words", has_lost_rows=False))
    if live.words:
        features.muted_keywords = [*features.muted_keywords, *live.words]
    return live


def pass_on_relations(scanned: ScannedRequest, live: Relations, known: Batch) -> None:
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
