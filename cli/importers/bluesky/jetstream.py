"""A capture of Jetstream. Its posts wait on disk for its end, since any later event may change or delete one."""

import json
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import cached_property

from feedsieve.cli.importers.bluesky import records
from feedsieve.cli.importers.fields import Json, items, time_ms, whole_number
from feedsieve.cli.importers.post import as_quote, as_repost, checked
from feedsieve.cli.importers.reader import NO_ENTRIES, Entries, Reader, Reading
from feedsieve.cli.output import ProgressCounter
from feedsieve.schemas.model.records import Record

_EVENT_TYPE = "network.bsky.jetstream.subscribeEvents#"
_BELOW_MS = re.compile(r"(?<=\.\d{3})\d+")
_POSTGATES = "app.bsky.feed.postgate"
# An account that is throttled or out of sync has done nothing wrong, and has not left.
_ACCOUNT_LABELS = {"takendown": ["author_suspended"], "suspended": ["author_suspended"]}
_ACCOUNT_LABELS |= {"throttled": [], "desynchronized": []}
# More events than gzip can look back over, and few enough that a resumed capture may repeat them.
_RECENT_EVENTS = 2000
_NO_ORIGINAL = "reposts of posts from outside the capture; they have no text, so core_data_hydration will remove them"


def _typed_event(document: Json) -> Json | None:
    """The event of a subscribeEvents frame, also where a client has saved it without the frame."""
    event = document.get("payload") if document.get("$type") == "message" else document
    return event if isinstance(event, dict) and str(event.get("$type")).startswith(_EVENT_TYPE) else None


class JetstreamReader(Reader):
    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self._recent: set[int] = set()
        self._detached: set[tuple[str, str]] = set()
        self._progress = ProgressCounter("events read")

    @staticmethod
    def recognises(document: Json) -> bool:
        return ("did" in document and "time_us" in document) or _typed_event(document) is not None

    @cached_property
    def _posts(self) -> sqlite3.Connection:
        database = sqlite3.connect("")  # a temporary file, which SQLite removes
        database.execute("CREATE TABLE posts (uri TEXT PRIMARY KEY, post TEXT)")
        return database

    def entries_in(self, document: Json) -> Entries:
        self._progress.advance()
        if event := _typed_event(document):
            kind = event["$type"].removeprefix(_EVENT_TYPE)
            if kind not in ("commit", "account", "identity", "sync"):
                return NO_ENTRIES  # such as info, which has no place in the stream
            position = whole_number(event, "seq")
            seen_at_ms = time_ms(_BELOW_MS.sub("", str(event["time"])), "time")  # cut as time_us is, and not rounded
            commit, account = event if kind == "commit" else None, event["account"] if kind == "account" else None
        else:  # the older /subscribe
            event, position = document, whole_number(document, "time_us")
            seen_at_ms, commit, account = position // 1000, event.get("commit"), event.get("account")
        if commit:
            self._take_commit(event["did"], commit, seen_at_ms)
        elif account:
            labels = [] if account["active"] else _ACCOUNT_LABELS.get(account.get("status"), ["deleted"])
            self._reading.notices.on_authors[event["did"]] = labels
        self._note_position(position)
        return NO_ENTRIES

    def _note_position(self, position: int) -> None:
        """Hours of likes are a real capture, in which each event has its own position. A bomb repeats itself."""
        if position not in self._recent:
            if len(self._recent) == _RECENT_EVENTS:
                self._recent.clear()
            self._recent.add(position)
            self._reading.file.patience.renew()

    def _take_commit(self, author: str, commit: Json, seen_at_ms: int) -> None:
        collection, deletes = commit["collection"], commit["operation"] == "delete"
        uri = f"at://{author}/{collection}/{commit['rkey']}"
        if collection == _POSTGATES and not deletes:
            gate = commit["record"]
            if records.author_in(gate["post"]) == author:
                self._detached.update((quote, gate["post"]) for quote in items(gate, "detachedEmbeddingUris"))
        elif collection in (records.POSTS, records.REPOSTS) and deletes:
            self._reading.notices.on_posts[uri] = ["deleted"]
        elif collection == records.POSTS:
            self._keep(records.post_of(uri, commit["record"], seen_at_ms))
        elif collection == records.REPOSTS:
            original = commit["record"]["subject"]["uri"]
            repost = {"tweet_id": uri, "author_id": author, **records.times_of(commit["record"], seen_at_ms)}
            self._keep(as_repost(repost, {"tweet_id": original, "author_id": records.author_in(original)}))

    def _keep(self, post: Record) -> None:
        post = checked(post, self._reading.file.limits)
        uri = post["tweet_id"]
        if not (before := self._find(uri)):
            self._reading.file.patience.renew()
        elif post["seen_at_ms"] < before["seen_at_ms"] or post == before:
            return  # a capture that was resumed repeats some events, which must not undo later ones
        else:
            self._reading.notices.on_posts.pop(uri, None)
        self._posts.execute(
            "INSERT INTO posts VALUES (?, ?) ON CONFLICT (uri) DO UPDATE SET post = excluded.post",
            (uri, json.dumps(post)),
        )

    def _find(self, uri: str | None) -> Record | None:
        row = uri and self._posts.execute("SELECT post FROM posts WHERE uri = ?", (uri,)).fetchone()
        return json.loads(row[0]) if row else None

    def held_back(self) -> Iterator[Record]:
        with closing(self._posts):
            for (stored,) in self._posts.execute("SELECT post FROM posts ORDER BY rowid"):
                post = json.loads(stored)
                if original := self._find(post.get("retweeted_tweet_id")):
                    post = as_repost(post, self._with_quote(original))
                elif "retweeted_tweet_id" in post and not self._reading.is_for_table:
                    self._reading.remarks[_NO_ORIGINAL] += 1
                else:
                    post = self._with_quote(post)
                yield post

    def _with_quote(self, post: Record) -> Record:
        quoted = self._find(post.get("quoted_tweet_id"))
        shows = quoted and (post["tweet_id"], quoted["tweet_id"]) not in self._detached
        return as_quote(post, quoted) if quoted and shows else post
