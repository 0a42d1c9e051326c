"""A status as a post."""

from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import urlsplit

from feedsieve.cli.importers.fields import Json, items, language_tags, optional_time_ms, time_ms, total
from feedsieve.cli.importers.mastodon.addresses import addresses_of, ascii_host
from feedsieve.cli.importers.mastodon.html_text import read_html
from feedsieve.cli.importers.post import FOLLOWERS_ONLY, as_quote, as_repost, dropped, joined, warned
from feedsieve.schemas.model.records import Record

_COUNTS = ("replies_count", "reblogs_count", "favourites_count", "quotes_count")
_MEDIA_TAGS = {"image": "media:image", "video": "media:video", "gifv": "media:gif", "audio": "media:audio"}
_SHUNNED_QUOTES = {"blocked_account": "blocked_author", "blocked_domain": "blocked_server"}
_SHUNNED_QUOTES |= {"muted_account": "muted_author"}
# Mastodon's ids are Unix milliseconds above 16 low bits. Other servers' ids are of other kinds.
_ID_LOW_BITS = 16
_ID_TIMES_MS = range(1_450_000_000_000, 2**42)
_CLOCK_SKEW_MS = 3_600_000


class Viewing(NamedTuple):
    """Who sees a status, and in which of the contexts that a filter can name."""

    viewer_id: str
    context: str


def post_of(status: Json, viewing: Viewing) -> Record:
    post = _restricted(_by_itself(status), status, viewing)
    if original := status.get("reblog"):
        return as_repost(post, post_of(original, viewing))
    return _with_quote(post, status.get("quote") or {}, viewing)


def note_addresses(status: Json, known: dict[str, list[str]]) -> None:
    """Notes the addresses of the accounts that a status names, by their ids."""
    for account in (status["account"], *items(status, "mentions")):
        if addresses := addresses_of(account):
            known[str(account["id"])] = addresses
    if shown := status.get("reblog") or _quoted_in(status.get("quote") or {}):
        note_addresses(shown, known)


def _by_itself(status: Json) -> Record:
    account, media = status["account"], items(status, "media_attachments")
    card, choices = status.get("card") or {}, items(status.get("poll") or {}, "options")
    text, aside = read_html(status.get("content") or "")
    lowered, hashtags = text.lower(), [f"#{tag['name']}" for tag in items(status, "tags")]
    created = time_ms(status["created_at"], "created_at")
    return {
        "tweet_id": status["id"],
        "author_id": account["id"],
        "text": text,
        "has_media": bool(media) or None,
        "created_at_ms": created,
        "seen_at_ms": None if _is_dated_ahead(str(status["id"]), created) else created,
        "edited_at_ms": optional_time_ms(status, "edited_at"),
        "in_reply_to_tweet_id": status.get("in_reply_to_id"),
        "in_reply_to_user_id": status.get("in_reply_to_account_id"),
        "mentioned_user_ids": [mention["id"] for mention in items(status, "mentions")],
        "engagement_count": total(status, _COUNTS),
        "author_followers": account.get("followers_count"),
        "other_texts": [
            status.get("spoiler_text"),
            *(one.get("description") for one in media),
            *(choice.get("title") for choice in choices),
            card.get("title"),
            card.get("description"),
            *(one for one in (card.get("url"), *aside, *hashtags) if one and one.lower() not in lowered),
        ],
        "tags": [
            *language_tags(status.get("language")),
            *_server_tags(account),
            *(f"by:{address}" for address in addresses_of(account)),
            *(f"account:{address}" for one in (account, *items(status, "mentions")) for address in addresses_of(one)),
            *(_MEDIA_TAGS[one["type"]] for one in media if one.get("type") in _MEDIA_TAGS),
            *(["has:poll"] if choices else []),
            *(["author:bot"] if account.get("bot") else []),
        ],
    }


def _is_dated_ahead(status_id: str, created_ms: int) -> bool:
    """Another server may claim any time, but this server gives no id from the future."""
    id_time = int(status_id) >> _ID_LOW_BITS if status_id.isdecimal() else 0
    return id_time in _ID_TIMES_MS and created_ms > id_time + _CLOCK_SKEW_MS


def _server_tags(account: Json) -> list[str]:
    """A local account's `acct` has no server."""
    host = (account.get("acct") or "").partition("@")[2] or urlsplit(account.get("url") or "").hostname
    return [f"server:{host.lower()}", f"server:{ascii_host(host)}"] if host else []


def _has_warning(status: Json) -> bool:
    return bool((status.get("spoiler_text") or "").strip())


def _has_sensitive_media(status: Json) -> bool:
    """`sensitive` blurs only pictures, and Mastodon also sets it for every content warning."""
    has_blurred_card = (status.get("card") or {}).get("image") and not _has_warning(status)
    return bool(status.get("sensitive") and (items(status, "media_attachments") or has_blurred_card))


def filters_in_force(status: Json, viewing: Viewing) -> Iterator[Json]:
    """The server lists each filter that matches, and leaves it to the client to say which apply."""
    shown = status.get("reblog") or status
    if str(shown["account"]["id"]) == viewing.viewer_id:
        return
    for result in items(status, "filtered"):
        matched = result["filter"]
        is_idle = matched.get("filter_action") == "blur" and not items(shown, "media_attachments")
        if viewing.context in (items(matched, "context") or [viewing.context]) and not is_idle:
            yield matched


def _restricted(post: Record, status: Json, viewing: Viewing) -> Record:
    account = status["account"]
    flags = {
        "nsfw": _has_sensitive_media(status),
        "author_suspended": account.get("suspended"),
        FOLLOWERS_ONLY: account.get("limited"),
    }
    post = joined(post, labels=[label for label, is_set in flags.items() if is_set])
    for matched in filters_in_force(status, viewing):
        verdict = dropped if matched.get("filter_action") == "hide" else warned
        post = verdict(post, matched.get("title") or "filtered")
    if _has_warning(status):
        post = warned(post, "content_warning")

    is_addressed = viewing.viewer_id in map(str, (post["author_id"], *post["mentioned_user_ids"]))
    match status.get("visibility") or "public":
        case "public":
            return post
        case "unlisted" | "local":
            return joined(post, tags=["visibility:unlisted"], labels=[FOLLOWERS_ONLY])
        case "private":
            return joined(post, tags=["visibility:followers"], labels=[] if is_addressed else [FOLLOWERS_ONLY])
        case visibility:  # direct, or an audience of another server's own
            post = joined(post, tags=["visibility:direct"])
            kind = "direct_message" if visibility == "direct" else "unknown_visibility"
            return post if is_addressed else dropped(post, kind)


def _quoted_in(quote: Json) -> Json | None:
    """Other servers put the status itself in a quote's place."""
    return quote if "account" in quote else quote.get("quoted_status") or quote.get("status")


def _with_quote(post: Record, quote: Json, viewing: Viewing) -> Record:
    quoted, state = _quoted_in(quote), quote.get("state", "accepted")
    if state in _SHUNNED_QUOTES:
        post = dropped(post, _SHUNNED_QUOTES[state])
    if quoted and state == "accepted":
        return as_quote(post, post_of(quoted, viewing))
    if quoted:
        return as_quote(post, {"tweet_id": quoted["id"], "author_id": quoted["account"]["id"]})
    return post | {"quoted_tweet_id": quote.get("quoted_status_id")}
