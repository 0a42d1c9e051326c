"""Finds the statuses that notifications bring, in the API's single or grouped form."""

from feedsieve.cli.importers.fields import Json, items
from feedsieve.cli.importers.mastodon.statuses import Viewing, note_addresses, post_of
from feedsieve.cli.importers.reader import Entries, Reader
from feedsieve.schemas.model.records import Record

# The status of these is the viewer's own.
_REACTIONS = ("favourite", "reblog", "quoted_update")
_NO_POST = "notifications of follows, favourites, boosts and the like, which bring no post"


class NotificationReader(Reader):
    @staticmethod
    def recognises(document: Json) -> bool:
        is_single = "type" in document and isinstance(document.get("account"), dict) and "content" not in document
        return is_single or "notification_groups" in document

    def entries_in(self, document: Json) -> Entries:
        if "notification_groups" in document:
            by_id = {str(status["id"]): status for status in items(document, "statuses")}
            listed = [(one, by_id.get(str(one.get("status_id")))) for one in items(document, "notification_groups")]
        else:
            listed = [(document, document.get("status"))]
        statuses = [status for one, status in listed if status and one["type"] not in _REACTIONS]
        self._reading.passed_over[_NO_POST] += len(listed) - len(statuses)
        return statuses, self._post_of

    def _post_of(self, status: Json) -> Record:
        note_addresses(status, self._reading.addresses)
        return post_of(status, Viewing(str(self._reading.viewer_id), "notifications"))
