"""Finds the statuses in a timeline, a search, a thread's context or a stream's event."""

from functools import partial

from feedsieve.cli.importers.fields import Json, items
from feedsieve.cli.importers.mastodon.statuses import Viewing, filters_in_force, note_addresses, post_of
from feedsieve.cli.importers.reader import NO_ENTRIES, Entries, Reader
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_text import parse_message

_LISTS = ("statuses", "ancestors", "descendants")
_HOME_ONLY = "matched by a filter for the home timeline, which was not applied; if the file is that, give --home"


def _is_status(value: object) -> bool:
    return isinstance(value, dict) and "account" in value and ("content" in value or "reblog" in value)


class TimelineReader(Reader):
    @staticmethod
    def recognises(document: Json) -> bool:
        firsts = [one for name in _LISTS if isinstance(document.get(name), list) for one in document[name][:1]]
        is_event = "event" in document and ("payload" in document or "stream" in document)
        return is_event or "descendants" in document or any(map(_is_status, (document, *firsts)))

    def entries_in(self, document: Json) -> Entries:
        convert = partial(self._post_of, Viewing(str(self._reading.viewer_id), self._context_of(document)))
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

    def _post_of(self, viewing: Viewing, status: Json) -> Record:
        post = post_of(status, viewing)
        note_addresses(status, self._reading.addresses)
        if viewing.context == "public":
            at_home = filters_in_force(status, viewing._replace(context="home"))
            if any("public" not in (one.get("context") or ["public"]) for one in at_home):
                self._reading.remarks[_HOME_ONLY] += 1
        return post

    def _context_of(self, document: Json) -> str:
        """Mastodon counts a list as home, and a hashtag or a search as public."""
        if "descendants" in document or "ancestors" in document:
            return "thread"
        is_home_stream = items(document, "stream")[:1] in (["user"], ["list"])
        return "home" if self._reading.is_home or is_home_stream else "public"

    def _status_in(self, payload: object) -> object:
        """A stream sends it as JSON inside a string."""
        return parse_message(payload.encode(), self._reading.file.limits) if isinstance(payload, str) else payload
