"""Finds the posts in whatever the X API answered."""

from feedsieve.cli.importers.fields import Json, items
from feedsieve.cli.importers.reader import NO_ENTRIES, Entries, Reader
from feedsieve.cli.importers.x import v1, v2
from feedsieve.cli.importers.x.fields import exact_id, with_text, withheld_labels
from feedsieve.schemas import BadInputError
from feedsieve.schemas.records import Record

_NOTICES = {"delete", "limit", "scrub_geo", "status_withheld", "user_withheld", "disconnect", "warning"}
_MARKS = {"data", "meta", "statuses", "results", "id", "id_str", "errors", "title", *_NOTICES}
_NO_AUTHOR = "no author_id, so core_data_hydration will remove them; ask the X API for expansions=author_id"


class ResponseReader(Reader):
    @staticmethod
    def recognises(document: Json) -> bool:
        return not _MARKS.isdisjoint(document)

    def entries_in(self, document: Json) -> Entries:
        entries, convert = self._entries_in(document)
        return entries, lambda entry: self._counted(with_text(convert(entry)))

    def _entries_in(self, document: Json) -> Entries:
        if data := document.get("data"):
            posts = data if isinstance(data, list) else [data]
            return posts, v2.Page(posts, document.get("includes") or {}).post_of
        for key in ("statuses", "results"):
            if key in document:
                return items(document, key), v1.post_of
        if isinstance(document.get("id"), dict):  # statuses/lookup with map=true
            return [post for post in document["id"].values() if post], v1.post_of
        if "id" in document or "id_str" in document:
            return [document], v1.post_of if v1.is_status(document) else v2.Page([], {}).post_of
        if errors := document.get("errors") or ("title" in document and [document]):
            said = errors[0].get("detail") or errors[0].get("message") or errors[0].get("title")
            raise BadInputError(f"the X API answered with an error: {str(said)[:200]}")
        self._take_notice(document)
        return NO_ENTRIES

    def _take_notice(self, document: Json) -> None:
        notices = self._reading.notices
        if deleted := (document.get("delete") or {}).get("status"):
            notices.on_posts.setdefault(str(exact_id(deleted)), []).append("deleted")
        for name, known in (("status_withheld", notices.on_posts), ("user_withheld", notices.on_authors)):
            if withheld := document.get(name):
                labels = withheld_labels(items(withheld, "withheld_in_countries"))
                known.setdefault(str(exact_id(withheld)), []).extend(labels)

    def _counted(self, post: Record) -> Record:
        if not post["author_id"]:
            self._reading.remarks[_NO_AUTHOR] += 1
        return post
