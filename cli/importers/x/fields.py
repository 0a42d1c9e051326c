"""What v1.1 and v2 have in common: ids, texts and restrictions."""

import html
import re
from collections.abc import Iterable
from typing import Any

from feedsieve.cli.importers.fields import Json, language_tags, optional_time_ms
from feedsieve.cli.importers.post import FOLLOWERS_ONLY, as_repost, joined
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.model.snowflake import time_in

_ENTITY = re.compile(r"&(?:amp|lt|gt|quot|apos|#\d{1,7}|#x[0-9a-fA-F]{1,6});")
_SHORT_LINK = re.compile(r"https?://t\.co/[A-Za-z0-9]+")
REPOST_PREFIX = re.compile(r"^RT @(\w+): ")
# X's codes for "in all countries" and "after a copyright notice".
_EVERYWHERE = {"XX", "XY"}
_MEDIA_TAGS = {"photo": "media:image", "video": "media:video", "animated_gif": "media:gif"}


def exact_id(source: Json, name: str = "id") -> Any:
    """The string form comes first, since tools round the number. An archive has -1 for an account that is gone."""
    value = source.get(f"{name}_str") or source.get(name)
    return None if value in (-1, "-1") else value


def plain_text(text: str | None, links: Iterable[Json]) -> str | None:
    """Entities first, so that an & in an expanded link is left alone."""
    if text is None:
        return None
    targets = {link.get("url"): link.get("unwound_url") or link.get("expanded_url") for link in links}
    text = _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
    return _SHORT_LINK.sub(lambda link: targets.get(link[0]) or link[0], text)


def withheld_labels(countries: Iterable[str]) -> list[str]:
    codes = [country.upper() for country in countries]
    return ["policy_violation" if code in _EVERYWHERE else f"withheld:{code}" for code in codes]


def common_fields(source: Json, author: Json, cards: list[Json], media: list[Json], choices: list[str]) -> Record:
    tweet_id, created = exact_id(source), optional_time_ms(source, "created_at")
    post = {
        "tweet_id": tweet_id,
        "created_at_ms": created,
        "seen_at_ms": created or (time_in(int(tweet_id)) if str(tweet_id).isdecimal() else None),
        "author_verified": author.get("verified"),
        "other_texts": [
            *(card.get(name) for card in cards for name in ("title", "description")),
            *(one.get("alt_text") or one.get("ext_alt_text") for one in media),
            *choices,
        ],
        "tags": [
            *language_tags(source.get("lang")),
            *(_MEDIA_TAGS[one["type"]] for one in media if one.get("type") in _MEDIA_TAGS),
            *(["has:poll"] if choices else []),
        ],
        "labels": ["nsfw"] if source.get("possibly_sensitive") else [],
    }
    return joined(post, labels=[FOLLOWERS_ONLY], tags=["visibility:followers"]) if author.get("protected") else post


def reposting(repost: Record, original: Record) -> Record:
    """A repost's own text is cut short, and stands only where the response lacks the original's."""
    return as_repost(repost | {"text": REPOST_PREFIX.sub("", repost["text"] or "")}, original)


def with_text(post: Record) -> Record:
    if post["text"] is None:
        raise BadInputError("this is not a post: it has no text field")
    return post
