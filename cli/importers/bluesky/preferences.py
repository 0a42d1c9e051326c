"""A saved getPreferences as a viewer's features."""

from feedsieve.cli.importers.bluesky.labels import OURS, RENAMED, WARNINGS
from feedsieve.cli.importers.choices import Choices
from feedsieve.cli.importers.fields import Json, items, optional_time_ms
from feedsieve.config.policy import Policy

_PREFIX = "app.bsky.actor.defs#"
_ACTIONS = {"ignore": "allow", "show": "allow", "warn": "warn", "hide": "drop"}
_SENSITIVE_MEDIA = {"allow": "show", "warn": "warn", "drop": "hide"}
_STRICTNESS = ("allow", "warn", "drop")
_ADULT = ("porn", "sexual", "sexual-figurative", "graphic-media")
_FEED_RULES = {
    "hideReplies": ("no replies", ["is:reply"]),
    "hideRepliesByUnfollowed": ("no replies by strangers", ["is:reply", "is:out_of_network"]),
    "hideReposts": ("no reposts", ["is:repost"]),
    "hideQuotePosts": ("no quotes", ["is:quote"]),
}


def recognises(document: Json) -> bool:
    return "preferences" in document


def carry_over(document: Json, choices: Choices, policy: Policy) -> None:
    adult, actions, others = False, dict[str, str](), list[str]()
    for number, preference in enumerate(items(document, "preferences"), 1):
        with choices.reading(f"preference {number}"):
            match preference["$type"].removeprefix(_PREFIX):
                case "adultContentPref":
                    adult = preference["enabled"] is True
                case "contentLabelPref":
                    _note_action(preference, actions)
                case "mutedWordsPref":
                    _carry_words(items(preference, "items"), choices)
                case "hiddenPostsPref":
                    choices.add_rule("hidden posts", name="hidden post", post_ids=items(preference, "items"))
                case "feedViewPref":
                    _carry_feed_view(preference, choices)
                case "labelersPref":
                    if items(preference, "labelers"):
                        choices.leave("labelersPref", "what each labeler hides by default is not in the file")
                case other:
                    others.append(other[:80])
    _carry_labels(actions, adult, choices, policy)
    if others:
        choices.leave(", ".join(dict.fromkeys(others)), "feedsieve has nothing of the kind")


def _note_action(preference: Json, actions: dict[str, str]) -> None:
    """A tag does not say which labeler gave it, so the strictest choice for a value stands."""
    value: str = RENAMED.get(preference["label"]) or preference["label"]
    action = _ACTIONS.get(preference["visibility"], "warn")
    actions[value] = max(action, actions.get(value, "allow"), key=_STRICTNESS.index)


def _carry_labels(actions: dict[str, str], adult: bool, choices: Choices, policy: Policy) -> None:
    """`sensitive_media` follows the choice for porn. A rule makes up for each label on which the policy is laxer."""
    chosen = set(actions)
    actions = {"porn": "drop", "sexual": "warn"} | actions | ({} if adult else dict.fromkeys(_ADULT, "drop"))
    sensitive_media = _SENSITIVE_MEDIA[actions["porn"]]
    choices.features["sensitive_media"] = sensitive_media
    for value, action in actions.items():
        unlabelled = "warn" if value in WARNINGS else "allow"
        ours = policy.action(OURS[value], "timeline_home", sensitive_media, None) if value in OURS else unlabelled
        if _STRICTNESS.index(action) > _STRICTNESS.index(ours):
            choices.add_rule(f"the label {value}", name=value, tags=[f"label:{value}"], action=action)
        elif action != ours and value in chosen:
            choices.leave(f"the choice to {action} the label {value}", f"the visibility policy will {ours} it")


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
            tags = ["is:out_of_network"] if spares_followed else None
            choices.add_rule("muted words", name="muted word", words=group, tags=tags, expires_at_ms=expires_at_ms)


def _carry_feed_view(preference: Json, choices: Choices) -> None:
    if preference["feed"] != "home":
        choices.leave(f"feedViewPref for {preference['feed']!r:.200}", "only the home feed's is read")
        return
    chosen = {"hideRepliesByUnfollowed": True, **preference}  # the lexicon's default
    for option, (name, tags) in _FEED_RULES.items():
        if chosen.get(option):
            choices.add_rule(option, name=name, tags=tags)
    if preference.get("hideRepliesByLikeCount"):
        choices.leave("hideRepliesByLikeCount", "a rule cannot count likes")
