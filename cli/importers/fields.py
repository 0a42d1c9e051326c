"""Values that every network has: times, counts, languages and links."""

import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

from feedsieve.schemas import BadInputError

Json = Mapping[str, Any]

# What reading a document of another shape raises. html.parser asserts.
WRONG_SHAPE = (AssertionError, AttributeError, LookupError, OverflowError, TypeError, ValueError)

# Undetermined, no language, and X's codes for a post of only mentions, hashtags, links or emoji.
_NO_LANGUAGE = {"", "und", "zxx", "art", "qam", "qct", "qht", "qme", "qst"}
_RENAMED_LANGUAGES = {"in": "id", "iw": "he", "ji": "yi"}
_LINK_START = re.compile(r"^(?:https?://)?(?:www\.)?", re.IGNORECASE)


def describe(error: Exception) -> str:
    if isinstance(error, BadInputError):
        return str(error)
    if isinstance(error, KeyError):
        return f"the field {error} is missing"
    return f"a field has an unexpected shape ({error!r:.120})"


def time_ms(text: str, name: str) -> int:
    try:
        text = text.strip()
        time = datetime.fromisoformat(text.upper()) if text[:4].isdigit() else parsedate_to_datetime(text)
        return round((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp() * 1000)
    except WRONG_SHAPE:
        raise BadInputError(f"{name} is neither ISO 8601 nor a time such as Tue Jun 01 12:00:00 +0000 2021") from None


def optional_time_ms(source: Json, name: str) -> int | None:
    return None if source.get(name) in (None, "") else time_ms(source[name], name)


def items(source: Json, name: str) -> list[Any]:
    """A list that may be absent or null. A string must not pass for its characters."""
    value = source.get(name) or []
    if not isinstance(value, list):
        raise BadInputError(f"{name}: expected a list")
    return value


def whole_number(source: Json, name: str) -> int:
    """Tools also write 12 as 12.0 or "12"."""
    try:
        return int(source[name])
    except WRONG_SHAPE:
        raise BadInputError(f"{name}: expected a whole number") from None


def total(counts: Json, names: Iterable[str]) -> int | None:
    given = [whole_number(counts, name) for name in names if counts.get(name) is not None]
    return sum(given) if given else None


def language_tags(*codes: str | None) -> list[str]:
    """en-US gives lang:en and lang:en-us, so that a rule may name either."""
    tags = []
    for code in codes:
        language, dash, region = (code or "").strip().lower().replace("_", "-").partition("-")
        if language not in _NO_LANGUAGE:
            tag = f"lang:{_RENAMED_LANGUAGES.get(language, language)}"
            tags += [tag, tag + dash + region]
    return tags


def abbreviates(shown: str, link: str) -> bool:
    """Whether this text is the link as apps show it, and not words of the author's own."""
    start = _LINK_START.sub("", shown.strip()).rstrip(".…").lower()
    return "." in start and _LINK_START.sub("", link).lower().startswith(start)
