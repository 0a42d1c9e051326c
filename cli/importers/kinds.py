"""The kinds of file that `feedsieve import` knows: how each is told, and what each option makes of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from feedsieve.cli.files.tables import Table
from feedsieve.cli.importers import viewers
from feedsieve.cli.importers.bluesky import graph, label_records, moderation, preferences
from feedsieve.cli.importers.bluesky.feeds import FeedReader
from feedsieve.cli.importers.bluesky.jetstream import JetstreamReader
from feedsieve.cli.importers.bluesky.repository import RepositoryReader
from feedsieve.cli.importers.bluesky.threads import ThreadReader
from feedsieve.cli.importers.choices import Choices
from feedsieve.cli.importers.fields import Json
from feedsieve.cli.importers.labels import Labels
from feedsieve.cli.importers.mastodon import accounts, exports, filters, servers
from feedsieve.cli.importers.mastodon.notifications import NotificationReader
from feedsieve.cli.importers.mastodon.outbox import OutboxReader
from feedsieve.cli.importers.mastodon.servers import ServerBlocks
from feedsieve.cli.importers.mastodon.timelines import TimelineReader
from feedsieve.cli.importers.reader import Reader
from feedsieve.cli.importers.x import accounts as x_accounts
from feedsieve.cli.importers.x.archive import ArchiveReader
from feedsieve.cli.importers.x.responses import ResponseReader

Use = Literal["posts", "viewer", "labels", "servers"]
_PLACES: dict[Use, str] = {
    "posts": "`feedsieve import` as FILE",
    "viewer": "--viewer",
    "labels": "--labels",
    "servers": "--server-blocks",
}


@dataclass(frozen=True)
class Kind:
    name: str
    recognises: Callable[[Any], object]
    shape: type = dict
    posts: type[Reader] | None = None
    viewer: Callable[[Any, Choices], None] | None = None
    labels: Callable[[Any, Labels], None] | None = None
    servers: Callable[[Any, ServerBlocks], None] | None = None
    advice: str = "feedsieve has no use for it"  # where no option takes it

    @property
    def where_it_belongs(self) -> str:
        places = " or ".join(place for use, place in _PLACES.items() if getattr(self, use))
        return f"this seems to be {self.name}; {f'give the file to {places}' if places else self.advice}"


def _posts(name: str, reader: type[Reader]) -> Kind:
    return Kind(name, reader.recognises, posts=reader)


def _page(*names: str) -> Callable[[Json], bool]:
    return lambda document: graph.is_page(document, *names)


def _records(*collections: str) -> Callable[[Json], bool]:
    return lambda document: graph.collection_of(document) in collections


def _columns(*names: str) -> Callable[[Table], bool]:
    return lambda table: exports.columns_of(table).issuperset(names)


def _is_archive_entry(document: Json) -> bool:
    """Each entry of an X archive is one object under the name of its kind."""
    entry = next(iter(document.values())) if len(document) == 1 else None
    return isinstance(entry, dict) and not entry.keys().isdisjoint(("accountId", "tweetId", "conversationId"))


_FOR_EITHER: dict[str, Any] = {"viewer": servers.add_to_viewer, "servers": servers.add_to_settings}

# The first that recognises a document is its kind. X's responses come late, since they have the fewest marks.
KINDS = (
    _posts("a capture of Jetstream", JetstreamReader),
    Kind("a request", lambda one: "candidates" in one, advice="it is ready for `feedsieve filter`"),
    Kind("a viewer's record", viewers.is_ours, viewer=viewers.add_ours),
    Kind("a label record", lambda one: {"target", "label"} <= one.keys(), advice="it is ready for POST /v1/labels"),
    Kind("Bluesky's preferences", preferences.recognises, viewer=preferences.carry_over),
    Kind("Bluesky's labelers", _page("views"), viewer=moderation.add_labelers),
    Kind("Bluesky's blocks, mutes or follows", graph.is_page_of_accounts, viewer=graph.add_accounts),
    Kind("Bluesky's followers", _page("followers")),
    Kind("a Bluesky list", graph.is_list, viewer=graph.add_members, labels=label_records.add_members),
    Kind("a person's Bluesky lists", _page("lists"), viewer=graph.add_subscriptions),
    Kind("Bluesky's labels", _page("labels"), labels=label_records.add_labels),
    Kind("Bluesky's blocks or follows", _records(*graph.RECORD_COLLECTIONS), viewer=graph.add_records),
    Kind("the members of Bluesky lists", _records(label_records.LIST_ITEMS), labels=label_records.add_list_items),
    _posts("Bluesky's posts", RepositoryReader),
    Kind(
        "an empty page of Bluesky's records",
        lambda one: one.get("records") == [],
        posts=RepositoryReader,
        viewer=graph.add_records,
        labels=label_records.add_list_items,
    ),
    Kind("Bluesky's records of another kind than posts, blocks, follows or list items", graph.collection_of),
    _posts("a Bluesky thread", ThreadReader),
    _posts("Bluesky's posts", FeedReader),
    Kind("Mastodon's filters", filters.recognises, viewer=filters.carry_over),
    Kind("a list of Mastodon accounts", accounts.is_account, viewer=accounts.add_account),
    Kind("an administrator's domain blocks", servers.is_block, servers=servers.add_to_settings),
    Kind("a list of servers", servers.is_name, str, **_FOR_EITHER),
    _posts("Mastodon's notifications", NotificationReader),
    _posts("Mastodon's statuses", TimelineReader),
    _posts("a Mastodon archive's outbox", OutboxReader),
    Kind("a Mastodon archive's likes or bookmarks", lambda text: text.startswith("https://"), str),
    Kind("an X archive's blocks, mutes or follows", x_accounts.is_listed, viewer=x_accounts.add_account),
    _posts("an X archive's posts", ArchiveReader),
    Kind("a part of an X archive other than its posts, blocks, mutes or follows", _is_archive_entry),
    Kind("the X API's list of accounts", x_accounts.is_api_page, advice="give an archive's lists to --viewer"),
    _posts("an answer of the X API", ResponseReader),
    Kind(
        "a zip archive or a workbook",
        lambda one: one.text.startswith("PK\x03\x04"),
        Table,
        advice="unpack it, or save it as CSV",
    ),
    Kind("a web page", lambda one: one.text.lstrip().startswith("<"), Table, advice="save the file that it links to"),
    Kind("Mastodon's lists.csv", _columns(exports.LIST_NAME), Table),
    Kind("Mastodon's exported accounts", _columns(exports.ADDRESS), Table, viewer=accounts.add_export),
    Kind(
        "an administrator's domain blocks", _columns(exports.DOMAIN, "severity"), Table, servers=servers.add_to_settings
    ),
    Kind("a list of servers", _columns(exports.DOMAIN), Table, **_FOR_EITHER),
    Kind("Mastodon's bookmarks.csv", _columns(exports.LINK), Table),
)


def kind_of(document: object) -> Kind | None:
    return next((kind for kind in KINDS if isinstance(document, kind.shape) and kind.recognises(document)), None)
