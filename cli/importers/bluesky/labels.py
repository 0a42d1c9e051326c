"""Bluesky's labels as ours."""

from collections.abc import Iterable

from feedsieve.cli.importers.fields import Json, optional_time_ms
from feedsieve.cli.importers.post import joined, warned
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record

_THEIRS = {
    "nsfw": ("porn", "sexual", "nudity", "sexual-figurative"),
    "gore": ("graphic-media", "nsfl", "corpse"),
    "self_harm": ("self-harm",),
    "violence": ("threat", "extremist"),
    "hate": ("intolerant", "hate"),
    "harassment": ("rude", "doxxing"),
    "spam": ("spam", "scam"),
    "child_safety": ("csam",),
    "policy_violation": ("!hide", "!takedown", "dmca-violation", "illicit", "impersonation", "security", "unsafe-link"),
    "author_suspended": ("!suspend",),
    "possible_spam": ("engagement-farming", "inauthentic"),
    "do_not_amplify": ("!no-promote", "misinformation", "misleading", "rumor"),
}
OURS = {theirs: ours for ours, group in _THEIRS.items() for theirs in group}
RENAMED = {"nsfw": "porn", "suggestive": "sexual", "gore": "graphic-media"}
WARNINGS = ("!warn", "sensitive")
# A person chooses for each of these, so a post has it beside `nsfw` or `gore`, which any policy knows.
ADULT_MEDIA = (*_THEIRS["nsfw"], *_THEIRS["gore"])


def ours_for(value: str) -> list[str]:
    return ([OURS[value]] if value in OURS else []) + ([value] if value in ADULT_MEDIA else [])


def list_label(uri: str) -> str:
    if not uri.startswith("at://"):
        raise BadInputError("a reference to a list is no at:// URI")
    return f"list:{uri}"


def labeler_label(labeler: str, value: str) -> str:
    """A labeler's value is a shared list too: it counts only for those who chose it."""
    return f"list:{labeler}/{value}"


def values_in_force(labels: Iterable[Json], now_ms: int) -> list[str]:
    """A labeler's last word on a value stands. Labels on a profile record are about its pictures and name."""
    in_order = sorted(labels, key=lambda label: (optional_time_ms(label, "cts") or 0, bool(label.get("neg"))))
    last = {(label.get("src"), label.get("uri"), label["val"]): label for label in in_order}
    return [
        value
        for (_, subject, value), label in last.items()
        if not label.get("neg")
        and (optional_time_ms(label, "exp") or now_ms + 1) > now_ms
        and (value == "!no-unauthenticated" or "/app.bsky.actor.profile/" not in (subject or ""))
    ]


def labelled(post: Record, values: Iterable[str]) -> Record:
    """Any value is a tag. Only the known ones are labels, or a harmless badge would keep a post from strangers."""
    values = [RENAMED.get(value, value) for value in values]
    post = joined(
        post, tags=[f"label:{one}" for one in values], labels=[ours for one in values for ours in ours_for(one)]
    )
    return warned(post, "content_warning") if any(value in WARNINGS for value in values) else post
