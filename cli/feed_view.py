"""A feed and its funnel, as tables for people."""

from collections.abc import Mapping, Sequence
from typing import Any

from feedsieve.cli.output import print_table, say
from feedsieve.schemas import Feed

_TEXT_CHARS = 60


def show_feed(feed: Feed, request: Mapping[str, Any] | None = None, removed: Sequence[Mapping[str, Any]] = ()) -> None:
    """The request supplies the texts, and `removed` an example for each filter."""
    candidates = reversed(request["candidates"]) if request else ()
    texts = {post["tweet_id"]: _shorten(post.get("text") or "") for post in candidates}
    attempt = f", attempt {feed['attempt']}" if feed["attempt"] > 1 else ""
    size = "1 post" if len(feed["posts"]) == 1 else f"{len(feed['posts'])} posts"
    say(f"Feed {feed['request_id']} for viewer {feed['user_id']}{attempt}: {size}", "bold")
    if feed["degraded"]:
        say(f"Degraded: {', '.join(feed['degraded'])} failed", "bold red")
    if cursor := feed.get("cursor"):
        say(f"The next page's cursor: {cursor}")
    if feed["posts"]:
        print_table(
            [">#", "post", "author", ">score", "text" if texts else "warning"],
            (
                (
                    place,
                    post["tweet_id"],
                    post["author_id"],
                    None if post["score"] is None else f"{post['score']:.4g}",
                    (f"[warning: {post['warning']}] " if post["warning"] else "") + texts.get(post["tweet_id"], ""),
                )
                for place, post in enumerate(feed["posts"], 1)
            ),
        )
    say()

    examples = {
        one["filter"]: f'"{_shorten(texts.get(one["tweet_id"], ""), 32)}": {one["reason"]}' for one in reversed(removed)
    }
    print_table(
        ["filter", ">in", ">removed", "for example" if removed else ""],
        (
            (
                count["filter"],
                count["received"],
                f"({count['shadowed']} in shadow)" if count["shadowed"] else count["removed"] or "-",
                examples.get(count["filter"]),
            )
            for count in feed["funnel"]
        ),
    )
    say()


def _shorten(text: str, limit: int = _TEXT_CHARS) -> str:
    # Without the joiner, an emoji sequence shows as its parts and not as an escape.
    text = " ".join(text[: 4 * limit].replace("\u200d", "").split())
    return text if len(text) <= limit else text[: limit - 1] + "…"
