"""Finds the statuses in a timeline, a search, a thread's context or a stream's event."""

from functools import partial

from feedsieve.cli.importers.fields import Json, items
from feedsieve.cli.importers.mastodon.statuses import post_of
from feedsieve.cli.importers.reader import NO_ENTRIES, Entries, Reader
from feedsieve.schemas.json_text import parse_message

_LISTS = ("statuses", "ancestors", "descendants")


def _is_status(value: object) -> bool:
    return isinstance(value, dict) and "account" in value and ("content" in value or "reblog" in value)


class TimelineReader(Reader):
    @staticmethod
    def recognises(document: Json) -> bool:
        firsts = [one for name in _LISTS if isinstance(document.get(name), list) for one in document[name][:1]]
        is_event = "event" in document and ("payload" in document or "stream" in document)
        return is_event or "descendants" in document or any(map(_is_status, (document, *firsts)))

    def entries_in(self, document: Json) -> Entries:
        convert = partial(post_of, viewer_id=str(self._reading.viewer_id))
        match document.get("event"):
            case None if _is_status(document):
                return [document], convert
            case None:
                return [status for name in _LISTS for status in items(document, name)], convert
            case "update" | "status.update":
                return [self._status_in(document["payload"])], convert
            case "delete":
                self._reading.notices.on_posts[str(document["payload"])] = ["deleted"]
        return NO_ENTRIES

    def _status_in(self, payload: object) -> object:
        """A stream sends it as JSON inside a string."""
        return parse_message(payload.encode(), self._reading.file.limits) if isinstance(payload, str) else payload
