"""What getPostThread answers: a post, the chain of its parents, and the tree of its replies."""

from collections.abc import Iterator

from feedsieve.cli.importers.bluesky.feeds import FeedReader
from feedsieve.cli.importers.fields import Json, items
from feedsieve.cli.importers.reader import Entries
from feedsieve.schemas import BadInputError


class ThreadReader(FeedReader):
    @staticmethod
    def recognises(document: Json) -> bool:
        return isinstance(document.get("thread"), dict) and not document.keys() & {"id", "uri"}

    def entries_in(self, document: Json) -> Entries:
        if "post" not in (anchor := document["thread"]):
            raise BadInputError(f"the thread's post is {'blocked' if anchor.get('blocked') else 'not found'}")
        return super().entries_in({"feed": list(_in_reading_order(anchor))})


def _in_reading_order(anchor: Json) -> Iterator[Json]:
    """Gives each post as a feed would. A post that is blocked or not found has no view, and is passed over."""
    chain = [anchor]
    while parent := chain[-1].get("parent"):
        chain.append(parent)
    waiting = [(node, node.get("parent") or {}) for node in chain]
    while waiting:
        node, parent = waiting.pop()
        if "post" in node:
            yield {"post": node["post"], "reply": {"parent": parent.get("post") or parent}}
        waiting += [(reply, node) for reply in reversed(items(node, "replies"))]
