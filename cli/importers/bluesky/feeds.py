"""What Bluesky's app view answers: getTimeline, getFeed, getAuthorFeed, and other lists of posts."""

from contextlib import suppress

from feedsieve.cli.importers.bluesky import records
from feedsieve.cli.importers.bluesky.labels import labelled, values_in_force
from feedsieve.cli.importers.fields import WRONG_SHAPE, Json, items, time_ms, total
from feedsieve.cli.importers.post import as_quote, as_repost, dropped, joined
from feedsieve.cli.importers.reader import Entries, Reader
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record

_COUNTS = ("replyCount", "repostCount", "likeCount", "quoteCount")
# What a response says of an account and the one who asked.
_SHUNNED = {
    "blocking": "blocked_author",
    "blockingByList": "blocked_author",
    "blockedBy": "blocked_by_author",
    "muted": "muted_author",
    "mutedByList": "muted_author",
}


class FeedReader(Reader):
    @staticmethod
    def recognises(document: Json) -> bool:
        page = _unwrapped(document)
        return "feed" in page or "post" in page or _is_post_list(page) or {"uri", "author", "record"} <= page.keys()

    def entries_in(self, document: Json) -> Entries:
        page = _unwrapped(document)
        entries = items(page, "feed" if "feed" in page else "posts") if "feed" in page or "posts" in page else [page]
        now_ms = max(map(_time_of, entries), default=0)
        return entries, lambda entry: self._post_of(entry if "post" in entry else {"post": entry}, now_ms)

    def _post_of(self, entry: Json, now_ms: int) -> Record:
        post, reply = _post_of_entry(entry, now_ms), entry.get("reply") or {}
        views = (entry["post"], reply.get("parent") or {}, reply.get("root") or {})
        others = reply.get("grandparentAuthor"), (entry.get("reason") or {}).get("by")
        for account in filter(None, (*(view.get("author") for view in views), *others)):
            if (account.get("viewer") or {}).get("following"):
                self._reading.followed[account["did"]] = None
        return post


def _unwrapped(document: Json) -> Json:
    """The official client returns a response's body as `data`."""
    data = document.get("data")
    return data if isinstance(data, dict) and "feed" in data else document


def _is_post_list(page: Json) -> bool:
    posts = page.get("posts")
    return isinstance(posts, list) and all(isinstance(post, dict) and "uri" in post for post in posts[:1])


def _time_of(entry: Json) -> int:
    with suppress(*WRONG_SHAPE):  # it is named when the entry is read
        return time_ms((entry.get("reason") or {}).get("indexedAt") or entry.get("post", entry)["indexedAt"], "")
    return 0


def _post_of_entry(entry: Json, now_ms: int) -> Record:
    if isinstance(entry["post"], str):
        raise BadInputError("this is a feed skeleton, which has only URIs; save getFeed's answer instead")
    post = _post_of_view(entry["post"], now_ms)
    reply = entry.get("reply") or {}
    above = [(reply.get("parent") or {}).get("author"), reply.get("grandparentAuthor")]
    post["ancestor_user_ids"] = [*(one["did"] for one in above if one), *post.get("ancestor_user_ids", ())]
    for account in (*above, (reply.get("root") or {}).get("author")):
        post = _minding(post, account or {}, "reply_to_")
    reason = entry.get("reason") or {}
    if "by" not in reason:
        return post
    reposter, time = reason["by"], time_ms(reason["indexedAt"], "indexedAt")
    repost = {
        # Older responses give a repost no URI. This one is the same each time, and never a post's.
        "tweet_id": reason.get("uri") or f"{post['tweet_id']}#repost-by-{reposter['did']}",
        "author_id": reposter["did"],
        "created_at_ms": time,
        "seen_at_ms": time,
    }
    return as_repost(_by(repost, reposter, now_ms), post)


def _post_of_view(view: Json, now_ms: int, *, is_quoted: bool = False) -> Record:
    record = view["value" if is_quoted else "record"]
    post = records.post_of(view["uri"], record, time_ms(view["indexedAt"], "indexedAt"))
    post |= {"author_id": view["author"]["did"], "engagement_count": total(view, _COUNTS)}
    post = labelled(_by(post, view["author"], now_ms), values_in_force(items(view, "labels"), now_ms))
    shown = (view.get("embed") or {}).get("record") or {}
    shown = shown["record"] if "record" in shown and "uri" not in shown else shown
    if "value" in shown and "quoted_tweet_id" in post:
        return as_quote(post, _post_of_view(shown, now_ms, is_quoted=True))
    # A feed, a list or a starter pack has a card. A blocked, detached or deleted quote shows nothing.
    card = shown.get("record") or shown
    post = joined(post, other_texts=[card.get(name) for name in ("displayName", "name", "description")])
    return _minding(post, shown.get("author") or {})


def _by(post: Record, author: Json, now_ms: int) -> Record:
    verification = author.get("verification")
    post = post | {
        "in_network": bool((author.get("viewer") or {}).get("following")) or None,
        "author_verified": "valid" in map(verification.get, ("verifiedStatus", "trustedVerifierStatus"))
        if verification
        else None,
        "author_followers": author.get("followersCount"),
    }
    return labelled(_minding(post, author), values_in_force(items(author, "labels"), now_ms))


def _minding(post: Record, account: Json, prefix: str = "") -> Record:
    """On the post, since a request's own list of blocks would hide the viewer's stored and fuller one."""
    state = account.get("viewer") or {}
    kind = next((kind for name, kind in _SHUNNED.items() if state.get(name)), None)
    return dropped(post, prefix + kind) if kind else post
