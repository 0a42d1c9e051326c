"""What v1.1 and v2 have in common: ids, times and texts."""

import html
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

from feedsieve.schemas import BadInputError
from feedsieve.schemas.records import Record

Json = Mapping[str, Any]

_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});")
_SHORT_LINK = re.compile(r"https?://t\.co/[A-Za-z0-9]+")
_REPOST_PREFIX = re.compile(r"^RT @\w+: ")
# X's codes for "in all countries" and "after a copyright notice".
_EVERYWHERE = {"XX", "XY"}
# What a repost shows of its original.
_SHOWN = ("text", "has_media", "quoted_tweet_id", "quoted_user_id", "quoted_text", "engagement_count")


def exact_id(source: Json, name: str = "id") -> Any:
    """The string form comes first, since tools round the number."""
    return source.get(f"{name}_str") or source.get(name)


def time_ms(text: str | None) -> int | None:
    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text.strip()) if text.strip()[:4].isdigit() else parsedate_to_datetime(text)
    except (ValueError, TypeError, AttributeError):
        raise BadInputError("created_at is neither ISO 8601 nor the v1.1 form of a time") from None
    return round((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp() * 1000)


def plain_text(text: str | None, links: Iterable[Json]) -> str | None:
    """Entities first, so that an & in an expanded link is left alone."""
    if text is None:
        return None
    targets = {link.get("url"): link.get("unwound_url") or link.get("expanded_url") for link in links}
    text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    return _SHORT_LINK.sub(lambda link: targets.get(link[0]) or link[0], text)


def total(counts: Json, names: Iterable[str]) -> int | None:
    given = [int(counts[name]) for name in names if counts.get(name) is not None]
    return sum(given) if given else None


def withheld_labels(countries: Iterable[str] | None) -> list[str] | None:
    codes = [country.upper() for country in countries or ()]
    return ["policy_violation" if code in _EVERYWHERE else f"withheld:{code}" for code in codes] or None


def _labels_of(*posts: Record) -> list[str] | None:
    return sorted({label for post in posts for label in post["labels"] or ()}) or None


def as_repost(repost: Record, original: Record) -> Record:
    """A repost's own text is cut short, so it takes its original's where the response has that."""
    repost = repost | {"retweeted_tweet_id": original["tweet_id"], "retweeted_user_id": original["author_id"]}
    if original["text"] is None:
        return repost | {"text": _REPOST_PREFIX.sub("", repost["text"] or "")}
    labels = _labels_of(repost, original)
    return repost | {name: original[name] for name in _SHOWN if original.get(name) is not None} | {"labels": labels}


def as_quote(quote: Record, quoted: Record) -> Record:
    shown = {"quoted_tweet_id": "tweet_id", "quoted_user_id": "author_id", "quoted_text": "text"}
    return quote | {name: quoted[source] for name, source in shown.items()} | {"labels": _labels_of(quote, quoted)}
