"""A saved filter as a viewer's rules."""

import regex

from feedsieve.cli.importers.choices import Choices
from feedsieve.cli.importers.fields import Json, items, optional_time_ms

_TIMELINES = ("home", "public")
_PLAIN_WORDS = regex.compile(r"[#@]?[\w' -]*\w")
# Mutes in these scripts match anywhere as they are.
_UNSPACED = regex.compile(r"[\p{Han}\p{Hiragana}\p{Katakana}\p{Hangul}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}ー]+")


def recognises(document: Json) -> bool:
    return "context" in document and not document.keys().isdisjoint(("filter_action", "keywords", "phrase"))


def carry_over(saved: Json, choices: Choices) -> None:
    if "phrase" in saved:  # v1
        keyword = {"keyword": saved["phrase"], "whole_word": saved.get("whole_word")}
        saved = {**saved, "keywords": [keyword], "filter_action": "hide" if saved.get("irreversible") else "warn"}
    what = f"filter {saved.get('id', '')!s:.40}".strip()
    timelines = [name for name in _TIMELINES if name in items(saved, "context")]
    if not timelines:
        choices.leave(what, "it is for neither the home nor a public timeline")
        return
    if len(timelines) == 1:
        choices.leave(f"{what}, that it is only for the {timelines[0]} timeline", "a rule applies to every feed")

    action = saved.get("filter_action")
    rule = {
        "name": saved.get("title") or what,
        "action": "drop" if action == "hide" else "warn",
        "tags": ["has:media"] if action == "blur" else None,
        "expires_at_ms": optional_time_ms(saved, "expires_at"),
    }
    keywords = [(one["keyword"].strip(), one.get("whole_word", True)) for one in items(saved, "keywords")]
    loose = {word for word, is_whole in keywords if not is_whole and not _UNSPACED.fullmatch(word)}
    starred = {word: f"{'*' * (word[0] not in '#@')}{word}*" for word in loose if _PLAIN_WORDS.fullmatch(word)}
    words = [starred.get(word, word) for word, _ in keywords]
    if loose - starred.keys():
        choices.leave(f"{what}, matching in the middle of a word", "a mute with symbols in it matches as it is typed")
    # A rule needs all of its conditions to hold, and a filter any.
    choices.add_rule(what, **rule, words=choices.fitting_words(f"a keyword of {what}", words))
    choices.add_rule(what, **rule, post_ids=[one["status_id"] for one in items(saved, "statuses")])
