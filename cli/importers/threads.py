"""Gives each reply what the other posts know of its thread."""

from typing import Any

from feedsieve.schemas.model.records import Record

# Whole lists would grow with the square of a thread's depth. `conversation_id` holds the thread together.
_NEAREST = 10


def link_threads(posts: list[Record], max_items: int) -> None:
    by_id = {post["tweet_id"]: post for post in posts}
    visited: set[int] = set()
    for post in posts:
        upwards: list[Record] = []
        above: Record | None = post
        while above and id(above) not in visited:
            visited.add(id(above))
            upwards.append(above)
            above = by_id.get(above.get("in_reply_to_tweet_id"))
        for reply in reversed(upwards):
            if "in_reply_to_tweet_id" in reply:
                _link(reply, by_id, min(_NEAREST, max_items - 1))
            elif "conversation_id" in reply and "retweeted_tweet_id" not in reply:
                reply["ancestors"] = [reply["conversation_id"]]


def _link(reply: Record, by_id: dict[Any, Record], nearest: int) -> None:
    parent_id = reply["in_reply_to_tweet_id"]
    parent = by_id.get(parent_id, {})
    root_id = reply.setdefault("conversation_id", parent.get("conversation_id", parent_id))
    if "author_id" in parent:
        reply.setdefault("in_reply_to_user_id", parent["author_id"])
    posts = [parent_id, *parent.get("ancestors", ()), *reply.get("ancestors", ()), root_id]
    authors = [
        reply.get("in_reply_to_user_id"),
        *parent.get("ancestor_user_ids", ()),
        *reply.get("ancestor_user_ids", ()),
        by_id.get(root_id, {}).get("author_id"),
    ]
    for name, ids in (
        ("ancestors", [one for one in posts if one != reply["tweet_id"]]),
        ("ancestor_user_ids", authors),
    ):
        if known := list(filter(None, ids)):
            reply[name] = list(dict.fromkeys([*list(dict.fromkeys(known))[:nearest], known[-1]]))
