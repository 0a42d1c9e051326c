"""A saved getPreferences as a viewer's features."""

from feedsieve.cli.importers.bluesky.graph import did_of
from feedsieve.cli.importers.bluesky.moderation import Moderation
from feedsieve.cli.importers.choices import Choices
from feedsieve.cli.importers.fields import Json, items, optional_time_ms

_PREFIX = "app.bsky.actor.defs#"
_FEED_RULES = (
    ("hideReplies", "no replies", {"tags": ["is:reply"]}),
    ("hideRepliesByUnfollowed", "no replies by strangers", {"tags": ["is:reply", "is:by_stranger"]}),
    (
        "hideRepliesByUnfollowed",
        "no replies to strangers",
        {"tags": ["is:reply_to_stranger"], "unless_tags": ["is:repost"]},
    ),
    ("hideReposts", "no reposts", {"tags": ["is:repost"]}),
    ("hideQuotePosts", "no quotes", {"tags": ["is:quote"]}),
)


def recognises(document: Json) -> bool:
    """The array may have been saved alone, and then each preference is a document."""
    return "preferences" in document or str(document.get("$type")).startswith(_PREFIX)


def carry_over(document: Json, choices: Choices) -> None:
    preferences = items(document, "preferences") if "preferences" in document else [document]
    choices.pending(Moderation).has_preferences = True
    choices.took(is_new=False)
    choices.each("preference", preferences, lambda preference: _carry_one(preference, choices))


def _carry_one(preference: Json, choices: Choices) -> None:
    moderation = choices.pending(Moderation)
    match preference["$type"].removeprefix(_PREFIX):
        case "adultContentPref":
            moderation.allows_adult = preference["enabled"] is True
        case "contentLabelPref":
            moderation.note_choice(preference)
        case "labelersPref":
            moderation.subscribe([did_of(labeler["did"]) for labeler in items(preference, "labelers")])
        case "mutedWordsPref":
            _carry_words(items(preference, "items"), choices)
        case "hiddenPostsPref":
            choices.add_rule("hidden posts", name="hidden post", post_ids=items(preference, "items"))
        case "feedViewPref":
            _carry_feed_view(preference, choices)
        case other:
            choices.pending(_Unknown).names[other[:80]] = None


class _Unknown:
    def __init__(self) -> None:
        self.names: dict[str, None] = {}

    def finish(self, choices: Choices) -> None:
        choices.leave(", ".join(self.names), "feedsieve has nothing of the kind")


def _carry_words(words: list[Json], choices: Choices) -> None:
    """Words with the same end and exception share a rule, since a viewer has only so many."""
    groups: dict[tuple[int | None, bool], list[str]] = {}
    for number, word in enumerate(words, 1):
        with choices.reading(f"muted word {number}"):
            value = word["value"].strip()
            if word.get("targets") == ["tag"]:
                value = "#" + value.removeprefix("#")
            key = optional_time_ms(word, "expiresAt"), word.get("actorTarget") == "exclude-following"
            groups.setdefault(key, []).extend(choices.fitting_words(f"muted word {number}", [value]))
    choices.extend("muted_keywords", groups.pop((None, False), []))
    for (expires_at_ms, spares_followed), group in groups.items():
        if group:
            tags = ["is:by_stranger"] if spares_followed else None
            choices.add_rule("muted words", name="muted word", words=group, tags=tags, expires_at_ms=expires_at_ms)


def _carry_feed_view(preference: Json, choices: Choices) -> None:
    if preference["feed"] != "home":
        choices.leave(f"feedViewPref for {preference['feed']!r:.200}", "only the home feed's is read")
        return
    chosen = {"hideRepliesByUnfollowed": True, **preference}  # the lexicon's default
    for option, name, conditions in _FEED_RULES:
        if chosen.get(option):
            choices.add_rule(option, name=name, **conditions)
    if preference.get("hideRepliesByLikeCount"):
        choices.leave("hideRepliesByLikeCount", "a rule cannot count likes")
