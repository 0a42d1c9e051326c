"""Reads files for one option of `feedsieve import`, and says once what a file of another kind seems to be."""

from collections.abc import Iterator
from typing import Any

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.files.patience import GivenUpError
from feedsieve.cli.importers.fields import WRONG_SHAPE, describe
from feedsieve.cli.importers.gathering import Gathering, WrongFileError
from feedsieve.cli.importers.kinds import Kind, Use, kind_of
from feedsieve.cli.importers.post import checked
from feedsieve.cli.importers.reader import Reader, Reading
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record

_EXPECTED: dict[Use, str] = {
    "posts": "this is not a post or a response of X, Bluesky or Mastodon",
    "viewer": 'expected a person\'s preferences, filters, blocks, mutes or follows, or {"user_features": ...}',
    "labels": "expected Bluesky's queryLabels, getList, or listRecords of list items",
    "servers": "expected Mastodon's domain blocks, as CSV or JSON",
}
# So many documents of other kinds, before any of the right one, are a wrong file.
_MAX_MISFITS = 1000


def looks_importable(document: object) -> bool:
    """Whether this is a network's file. A request is not, however wrong it is."""
    if not isinstance(document, dict) or document.keys() & {"candidates", "request_id", "tweet_id", "user_features"}:
        return False
    kind = kind_of(document)
    return bool(kind and (kind.posts or kind.viewer or kind.labels or kind.servers))


def _documents_for(use: Use, file: InputFile) -> Iterator[tuple[str, Any, Kind]]:
    """Only in a file that is otherwise right is each unknown document named."""
    has_fitted, misfits, named = False, 0, set[str]()
    for place, saved in file.documents(of_networks=True):
        is_wrapped = isinstance(saved, dict) and "success" in saved and isinstance(saved.get("data"), dict)
        document = saved["data"] if is_wrapped else saved  # as Bluesky's own client returns it
        if (kind := kind_of(document)) and getattr(kind, use):
            has_fitted = True
            yield place, document, kind
            continue
        problem = kind.where_it_belongs if kind else _error_in(document) or _EXPECTED[use]
        if not named or (has_fitted and not (kind and problem in named)):
            named.add(problem)
            file.reject(place, problem)
        if (misfits := misfits + 1) == _MAX_MISFITS and not has_fitted:
            return


def _error_in(document: object) -> str | None:
    if isinstance(document, dict) and "error" in document:
        return f"the server answered with an error: {document.get('message') or document['error']!s:.200}"
    return None


def read_posts(reading: Reading) -> Iterator[Record]:
    file, readers = reading.file, dict[type[Reader], Reader]()
    for place, document, kind in _documents_for("posts", file):
        assert kind.posts
        if kind.posts not in readers:
            readers[kind.posts] = kind.posts(reading)
        try:
            entries, convert = readers[kind.posts].entries_in(document)
        except WRONG_SHAPE as error:
            file.reject(place, describe(error))
            continue
        for number, entry in enumerate(entries, 1):
            try:
                post = checked(convert(entry), file.limits)
            except WRONG_SHAPE as error:
                file.reject(f"{place}, post {number}" if len(entries) > 1 else place, describe(error))
                if file.patience.wasted:
                    break
            else:
                file.patience.renew()
                yield post
    for reader in readers.values():
        for post in reader.held_back():
            try:
                yield checked(post, file.limits)
            except BadInputError as error:
                file.reject(f"post {post['tweet_id']}", error)


def gather(use: Use, gathering: Gathering) -> bool:
    """Reads all the files. It is false if one gave nothing but errors, since a result would then pass for whole."""
    is_read = True
    for file in gathering.files:
        gathering.file, taken_before = file, gathering.taken
        try:
            for place, document, kind in _documents_for(use, file):
                with gathering.reading(place):
                    getattr(kind, use)(document, gathering)
        except (GivenUpError, WrongFileError) as error:
            file.reject("", error)
        # An API answers [] at the least, but Mastodon exports no blocks as no bytes.
        is_empty = not (file.patience.steps or file.bad_count or gathering.taken > taken_before)
        if is_empty and use == "viewer" and file.path.lower().endswith(".csv"):
            gathering.say("it is empty, and is taken for a list of nobody")
        elif is_empty:
            file.reject("", "it is empty")
        is_read &= gathering.taken > taken_before or not file.bad_count
    if is_read:
        gathering.finish()
    return is_read
