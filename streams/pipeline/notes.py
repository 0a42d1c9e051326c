"""Carries a request's notes from stage to stage.

They travel as one more entry of `progress.unknown_features`, since a request in version 1 must stay in it, and
that has no other room. A worker that knows nothing of notes finds no feature of that name, and passes it on.
"""

import json

from feedsieve.schemas import BadInputError
from feedsieve.schemas.records import Notes, Progress

_MARK = "notes.v1:"


def write_notes(progress: Progress, notes: Notes) -> None:
    features = [name for name in progress["unknown_features"] if not name.startswith(_MARK)]
    if given := {name: value for name, value in notes.items() if value}:
        features.append(_MARK + json.dumps(given, ensure_ascii=False, separators=(",", ":")))
    progress["unknown_features"] = features


def read_notes(progress: Progress) -> Notes:
    written = next((name for name in progress["unknown_features"] if name.startswith(_MARK)), None)
    try:
        notes: Notes = json.loads(written.removeprefix(_MARK)) if written else {}
    except ValueError:
        raise BadInputError("progress: it has been changed; pass on the request's bytes untouched") from None
    return notes
