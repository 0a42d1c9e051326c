"""What several filters ask of a post."""

from functools import lru_cache

from tests.reference.mutes import Text

# The fault runs judge the same texts over and over.
parsed = lru_cache(10_000)(Text)


def texts_of(post):
    return [
        parsed(text) for text in (post.get("text"), post.get("quoted_text"), *(post.get("other_texts") or ())) if text
    ]


def above(post):
    return [one for one in (post.get("in_reply_to_tweet_id"), *(post.get("ancestors") or ())) if one]


def thread_ids(post):
    return {post["tweet_id"], post.get("retweeted_tweet_id"), post.get("conversation_id"), *above(post)} - {None, 0}


def authors_by_post(candidates):
    return {post["tweet_id"]: post["author_id"] for post in reversed(candidates) if post.get("author_id")}


def with_authors_filled_in(candidates):
    authors = authors_by_post(candidates)

    def lacking(post):
        for role in ("retweeted", "quoted", "in_reply_to"):
            if post.get(f"{role}_tweet_id") and not post.get(f"{role}_user_id"):
                yield f"{role}_user_id", authors.get(post[f"{role}_tweet_id"])

    return [post | dict(lacking(post)) for post in candidates]


def copies_by_post(candidates):
    copies = {}
    for post in candidates:
        copies.setdefault(post["tweet_id"], []).append(post)
    return copies


def with_shown(post, copies):
    """Every copy of the post, and of each candidate that it shows."""
    found, queue = {}, [post["tweet_id"]]
    for one in queue:
        if one and one not in found:
            found[one] = copies.get(one, ())
            queue += [copy.get(name) for copy in found[one] for name in ("retweeted_tweet_id", "quoted_tweet_id")]
    return [copy for of_one in found.values() for copy in of_one] or [post]


def replied_to(post, authors):
    named = [post.get("in_reply_to_user_id"), *(post.get("ancestor_user_ids") or ())]
    return [author for author in (*named, *map(authors.get, above(post))) if author]


def is_known(request, user_id):
    followed = (request.get("user_features") or {}).get("followed_user_ids") or ()
    return bool(user_id) and (user_id == request["user_id"] or user_id in followed)


def is_repost(post):
    return bool(post.get("retweeted_tweet_id") or post.get("retweeted_user_id"))


def is_written_by_viewer(request, post):
    return post.get("author_id") == request["user_id"] and not is_repost(post)


def is_in_network(request, post):
    is_own = post.get("author_id") == request["user_id"]
    if is_own and (not is_repost(post) or is_known(request, post.get("retweeted_user_id"))):
        return True
    if post.get("in_network") is not None:
        return post["in_network"]
    followed = (request.get("user_features") or {}).get("followed_user_ids") or ()
    return bool(post.get("author_id")) and post["author_id"] in followed


def content_of(post):
    """What dedup_content compares, or None for a short text."""
    words = []
    for word in (post.get("text") or "").casefold().split():
        address, _, query = word.partition("?")
        kept = [one for one in query.split("&") if not one.startswith("utm_")]
        words.append(word if "utm_" not in query else address + "?" * bool(kept) + "&".join(kept))
    return (post.get("quoted_tweet_id") or 0, "".join(words)) if len(" ".join(words)) >= 20 else None
