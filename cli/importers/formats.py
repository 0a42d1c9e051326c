"""Tells each document's format, and reads the posts of a file."""

from collections.abc import Iterator
from typing import Any

from feedsieve.cli.importers.bluesky.feeds import FeedReader
from feedsieve.cli.importers.bluesky.jetstream import JetstreamReader
from feedsieve.cli.importers.fields import WRONG_SHAPE, describe
from feedsieve.cli.importers.mastodon.timelines import TimelineReader
from feedsieve.cli.importers.post import checked
from feedsieve.cli.importers.reader import Reader, Reading
from feedsieve.cli.importers.viewers import is_saved_preferences
from feedsieve.cli.importers.x.archive import ArchiveReader
from feedsieve.cli.importers.x.responses import ResponseReader
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record

# X's responses come last, since they have the fewest marks of their own.
_READERS: tuple[type[Reader], ...] = (JetstreamReader, FeedReader, TimelineReader, ArchiveReader, ResponseReader)


def looks_importable(document: object) -> bool:
    """Whether this holds a network's posts. A request does not, however wrong it is."""
    if not isinstance(document, dict) or document.keys() & {"candidates", "request_id", "tweet_id"}:
        return False
    return any(reader.recognises(document) for reader in _READERS)


def read_posts(reading: Reading) -> Iterator[Record]:
    file, readers = reading.file, [reader(reading) for reader in _READERS]
    for place, document in file.documents():
        try:
            entries, convert = _reader_of(document, readers).entries_in(document)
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
    for reader in readers:
        for post in reader.held_back():
            try:
                yield checked(post, file.limits)
            except BadInputError as error:
                file.reject(f"post {post['tweet_id']}", error)


def _reader_of(document: Any, readers: list[Reader]) -> Reader:
    if not isinstance(document, dict):
        raise BadInputError("expected a response, a post or an event, as a JSON object")
    if is_saved_preferences(document):
        raise BadInputError("these are a viewer's preferences, not posts; give the file to --viewer")
    for reader in readers:
        if reader.recognises(document):
            return reader
    if "error" in document:
        raise BadInputError(f"the server answered with an error: {document.get('message') or document['error']!s:.200}")
    hint = "; it is already a request" if "candidates" in document else ""
    raise BadInputError(f"this is no response or post of X, Bluesky or Mastodon{hint}")
