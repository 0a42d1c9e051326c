"""The tweets.js of an archive: v1.1 statuses with no author and no reposted original."""

from contextlib import suppress
from functools import cached_property
from pathlib import Path

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.fields import WRONG_SHAPE, Json, items
from feedsieve.cli.importers.post import joined
from feedsieve.cli.importers.reader import NO_ENTRIES, Entries, Reader
from feedsieve.cli.importers.x import v1
from feedsieve.cli.importers.x.edits import note_edits
from feedsieve.cli.importers.x.fields import REPOST_PREFIX, exact_id, with_text
from feedsieve.schemas.model.records import Record

_UNKNOWN_OWNER = "archive-owner"
_NO_OWNER = f'no author in the archive, so "{_UNKNOWN_OWNER}" stands in; keep its account.js in the same folder'
_OWN_POSTS = "from the viewer's own archive, so self_tweet will remove them; give another --user-id"


def _account_id(document: Json) -> object:
    account = document.get("account")
    return account.get("accountId") if isinstance(account, dict) else None


class ArchiveReader(Reader):
    @staticmethod
    def recognises(document: Json) -> bool:
        return isinstance(document.get("tweet"), dict) or bool(_account_id(document))

    def entries_in(self, document: Json) -> Entries:
        if "tweet" in document:
            return [document["tweet"]], self._post_of
        self._owner = _account_id(document)
        return NO_ENTRIES

    @cached_property
    def _owner(self) -> object:
        file = self._reading.file
        beside = Path(file.path).with_name("account.js")
        if file.path != "-" and beside.is_file():
            for _, document in InputFile(str(beside), file.limits):
                with suppress(*WRONG_SHAPE):
                    return _account_id(document)
        return None

    def _post_of(self, status: Json) -> Record:
        post = with_text(v1.post_of(status))
        note_edits(status, self._reading.notices)
        post["author_id"] = post["author_id"] or self._owner or _UNKNOWN_OWNER
        if post["author_id"] == _UNKNOWN_OWNER:
            self._reading.remarks[_NO_OWNER] += 1
        elif str(post["author_id"]) == str(self._reading.viewer_id):
            self._reading.remarks[_OWN_POSTS] += 1
        if prefix := REPOST_PREFIX.match(post["text"]):
            mentions = items(status.get("entities") or {}, "user_mentions")
            named = (exact_id(one) for one in mentions if one.get("screen_name", "").lower() == prefix[1].lower())
            post |= {"text": post["text"][prefix.end() :], "retweeted_user_id": next(named, None)}
        return joined(post, labels=["deleted"]) if status.get("deleted_at") else post
