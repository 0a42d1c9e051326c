"""The outbox.json of an archive. It is ActivityPub, so a post's id is its URI, and an account's is its address."""

from typing import Any
from urllib.parse import urlsplit

from feedsieve.cli.importers.fields import Json, items
from feedsieve.cli.importers.mastodon.addresses import address_in, ascii_host
from feedsieve.cli.importers.mastodon.statuses import Viewing, note_addresses, post_of
from feedsieve.cli.importers.reader import NO_ENTRIES, Entries, Reader, Reading
from feedsieve.cli.output import complain
from feedsieve.schemas.model.records import Record

_ACTIVITIES = ("Create", "Announce")
_PUBLIC = {"https://www.w3.org/ns/activitystreams#Public", "as:Public", "Public"}
_NO_ORIGINAL = "boosts, whose originals an archive does not hold; core_data_hydration will remove them"
_OWN_POSTS = "from the viewer's own archive, so self_tweet will remove them; give another --user-id"


def _is_activity(document: object) -> bool:
    return isinstance(document, dict) and document.get("type") in _ACTIVITIES and "actor" in document


def _listed(source: Json, name: str) -> list[Any]:
    """ActivityPub lets one value stand for a list of one."""
    value = source.get(name) or []
    return value if isinstance(value, list) else [value]


class OutboxReader(Reader):
    def __init__(self, reading: Reading) -> None:
        super().__init__(reading)
        self._names: dict[str, str] = {}  # the address of each actor that a post has told of

    @staticmethod
    def recognises(document: Json) -> bool:
        return _is_activity(document) or str(document.get("type")).startswith("OrderedCollection")

    def entries_in(self, document: Json) -> Entries:
        if _is_activity(document):
            return [document], self._post_of
        if document.get("next") or document.get("first"):
            complain(f"{self._reading.file.name}: this is one page of several: it has a link to another")
        return (items(document, "orderedItems"), self._post_of) if "orderedItems" in document else NO_ENTRIES

    def _post_of(self, activity: Json) -> Record:
        shown = activity["object"]
        if activity["type"] == "Create":
            status = self._status_of(shown, activity["actor"])
        else:
            if isinstance(shown, dict):  # of the owner's own post for followers
                original = self._status_of(shown, shown["attributedTo"])
            else:
                original = self._bare_status(shown, _author_of(shown, _listed(activity, "cc")), activity)
                original["visibility"] = "public"
                self._reading.remarks[_NO_ORIGINAL] += not self._reading.is_for_table
            status = self._bare_status(activity["id"], activity["actor"], activity) | {"reblog": original}
        note_addresses(status, self._reading.addresses)
        viewer = str(self._reading.viewer_id).lower().removeprefix("@")
        self._reading.remarks[_OWN_POSTS] += status["account"]["id"] == str(self._reading.viewer_id)
        return post_of(status, Viewing(viewer, "account"))

    def _account(self, actor: str) -> Json:
        address = self._names.get(actor) or address_in(actor)
        return {"id": address or actor, "acct": address, "url": actor}

    def _bare_status(self, uri: str, actor: str, source: Json) -> dict[str, Any]:
        to, copied = _listed(source, "to"), _listed(source, "cc")
        if _PUBLIC.intersection([*to, *copied]):
            visibility = "public" if _PUBLIC.intersection(to) else "unlisted"
        else:
            visibility = "private" if any(one.endswith("/followers") for one in (*to, *copied)) else "direct"
        return {"id": uri, "account": self._account(actor), "created_at": source["published"], "visibility": visibility}

    def _status_of(self, note: Json, actor: str) -> Json:
        """The note as the API would show it."""
        tags, attachments = _listed(note, "tag"), _listed(note, "attachment")
        mentions = [tag for tag in tags if tag.get("type") == "Mention"]
        if isinstance(note.get("url"), str) and (own := address_in(note["url"])):
            self._names.setdefault(actor, own)  # a newer actor's URI has a number, and no name
        for mention in mentions:
            name, _, host = str(mention.get("name") or "").removeprefix("@").lower().partition("@")
            if name:
                self._names[mention["href"]] = f"{name}@{ascii_host(host or urlsplit(mention['href']).netloc)}"
        known = [actor, *(mention["href"] for mention in mentions)]
        parent, quoted = note.get("inReplyTo"), note.get("quote") or note.get("quoteUri")
        replied_to = _author_of(parent, known) if parent else None
        return self._bare_status(note["id"], actor, note) | {
            "content": note.get("content"),
            "spoiler_text": note.get("summary"),
            "sensitive": note.get("sensitive"),
            "edited_at": note.get("updated"),
            "language": next(iter(note.get("contentMap") or ()), None),
            "in_reply_to_id": parent,
            "in_reply_to_account_id": self._account(replied_to)["id"] if replied_to and replied_to != parent else None,
            "mentions": [self._account(mention["href"]) for mention in mentions],
            "tags": [{"name": tag["name"].removeprefix("#")} for tag in tags if tag.get("type") == "Hashtag"],
            "media_attachments": [
                {"type": str(one.get("mediaType")).partition("/")[0], "description": one.get("name")}
                for one in attachments
                if one.get("type") != "Link"
            ],
            "poll": {"options": [{"title": one["name"]} for one in _listed(note, "oneOf") + _listed(note, "anyOf")]},
            "quote": {"quoted_status_id": quoted if isinstance(quoted, str) else None},
            "favourites_count": _total(note.get("likes")),
            "reblogs_count": _total(note.get("shares")),
        }


def _total(collection: object) -> object:
    return collection.get("totalItems") if isinstance(collection, dict) else None


def _author_of(uri: str, actors: list[str]) -> str:
    """The actor whose post this is, or else the post's own URI. Not every server puts the actor in that."""
    actors = [one for one in actors if one not in _PUBLIC and not one.endswith("/followers")]
    for actor in actors:
        if uri.startswith(f"{actor}/"):
            return actor
    if "/statuses/" in uri and address_in(uri):
        return uri.partition("/statuses/")[0]
    neighbours = [one for one in actors if urlsplit(one).netloc == urlsplit(uri).netloc]
    return neighbours[0] if len(neighbours) == 1 else uri
