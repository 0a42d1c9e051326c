"""Leaves only the last version of an edited post. Mastodon edits in place, and X gives each version its own id."""

from collections.abc import Iterator

from feedsieve.cli.importers.post import SHOWN_IN_A_REPOST, as_quote, as_repost, checked
from feedsieve.cli.importers.reader import Reading
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record

_OUTDATED = "left out, since they are or repost an earlier version of an edited post"


def last_versions(posts: list[Record], reading: Reading) -> Iterator[Record]:
    """The copies of one id all become its last version, since drop_duplicates keeps the first."""
    is_outdated = reading.notices.is_outdated
    by_edit = sorted(posts, key=lambda post: post.get("edited_at_ms", 0))
    latest = {str(post["tweet_id"]): post for post in by_edit}
    for post in posts:
        if "edited_at_ms" in (last := latest[str(post["tweet_id"])]):
            post = last
        try:
            shown = _showing_last_versions(post, latest, reading)
        except BadInputError as error:
            reading.file.reject(f"post {post['tweet_id']}", error)
            continue
        if is_outdated(shown["tweet_id"]) or is_outdated(shown.get("retweeted_tweet_id")):
            reading.remarks[_OUTDATED] += 1
        else:
            yield dict(shown)


def _showing_last_versions(post: Record, latest: dict[str, Record], reading: Reading) -> Record:
    """A quote on X goes on showing the version that was quoted, so only Mastodon's quotes change."""
    shown, original_id = post, post.get("retweeted_tweet_id")
    original = latest.get(reading.notices.versions_of(original_id)[-1], {})
    is_replaced = original and reading.notices.is_outdated(original_id)
    if is_replaced or original.get("edited_at_ms", 0) > post.get("original_edited_at_ms", 0):
        shown = as_repost({name: value for name, value in post.items() if name not in SHOWN_IN_A_REPOST}, original)
    quoted = latest.get(str(shown.get("quoted_tweet_id")), {})
    if "quoted_text" in shown and quoted.get("edited_at_ms", 0) > shown.get("quoted_edited_at_ms", 0):
        shown = as_quote(shown, quoted)
    return post if shown is post else checked(shown, reading.file.limits)
