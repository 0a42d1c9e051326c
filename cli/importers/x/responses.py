"""Finds the posts in whatever the X API answered."""

from contextlib import suppress

from feedsieve.cli.importers.fields import WRONG_SHAPE, Json, items
from feedsieve.cli.importers.reader import NO_ENTRIES, Entries, Reader
from feedsieve.cli.importers.x import v1, v2
from feedsieve.cli.importers.x.edits import note_edits, note_history
from feedsieve.cli.importers.x.fields import exact_id, with_text, withheld_labels
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record

_NOTICES = {"delete", "tweet_edit", "withheld", "status_withheld", "user_withheld"}
_NOTICES |= {"limit", "scrub_geo", "disconnect", "warning"}  # these are passed over
_MARKS = {"data", "meta", "statuses", "results", "id", "id_str", "errors", "title", *_NOTICES}
_NO_AUTHOR = "no author_id, so core_data_hydration will remove them; ask the X API for expansions=author_id"


class ResponseReader(Reader):
    @staticmethod
    def recognises(document: Json) -> bool:
        if "id" in document and not isinstance(document["id"], dict):  # as in any API's objects
            return not document.keys().isdisjoint(("text", "full_text"))
        return not _MARKS.isdisjoint(document)

    def entries_in(self, document: Json) -> Entries:
        entries, convert = self._entries_in(document)
        return entries, lambda entry: self._noted(entry, with_text(convert(entry)))

    def _entries_in(self, document: Json) -> Entries:
        if data := document.get("data"):
            if isinstance(data, dict) and data.keys() <= _NOTICES:  # of v2's compliance stream
                return self._entries_in(data)
            posts, includes = data if isinstance(data, list) else [data], document.get("includes") or {}
            for included in items(includes, "tweets"):
                with suppress(*WRONG_SHAPE):  # it must not cost the page's own posts
                    note_edits(included, self._reading.notices)
            return posts, v2.Page(posts, includes).post_of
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
        note_history(document.get("tweet_edit") or {}, "edit_tweet_ids", notices)
        for name, known in (
            ("delete", notices.on_posts),
            ("withheld", notices.on_posts),
            ("status_withheld", notices.on_posts),
            ("user_withheld", notices.on_authors),
        ):
            if notice := document.get(name):
                subject = notice.get("status") or notice.get("tweet") or notice.get("user") or notice
                labels = ["deleted"] if name == "delete" else withheld_labels(items(notice, "withheld_in_countries"))
                known.setdefault(str(exact_id(subject)), []).extend(labels)

    def _noted(self, entry: Json, post: Record) -> Record:
        note_edits(entry, self._reading.notices)
        if not post["author_id"]:
            self._reading.remarks[_NO_AUTHOR] += 1
        return post
