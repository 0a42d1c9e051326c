"""Tells the format of a viewer's saved preferences, and reads them."""

from typing import Any

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.files.patience import GivenUpError
from feedsieve.cli.importers.bluesky import preferences
from feedsieve.cli.importers.choices import Choices, given
from feedsieve.cli.importers.fields import Json
from feedsieve.cli.importers.mastodon import filters
from feedsieve.config.policy import Policy
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_records import record_from_json


def is_saved_preferences(document: Json) -> bool:
    return preferences.recognises(document) or filters.recognises(document) or _is_one_preference(document)


def _is_one_preference(document: Json) -> bool:
    return str(document.get("$type")).startswith("app.bsky.actor.defs#")


def add_saved_preferences(features: Record, file: InputFile, policy: Policy) -> None:
    choices, bare = Choices(features, file), list[Json]()
    try:
        for place, document in file.documents():
            if isinstance(document, dict) and _is_one_preference(document):
                bare.append(document)  # the array alone was saved, and its items depend on each other
                continue
            with choices.reading(place):
                _carry_over(document, choices, policy)
        if not file.patience.steps and not file.bad_count:  # not even the [] of a viewer with no filters
            file.reject("", "it is empty")
        if bare:
            with choices.reading(""):
                preferences.carry_over({"preferences": bare}, choices, policy)
    except GivenUpError as error:
        file.reject("", error)


def _carry_over(document: Any, choices: Choices, policy: Policy) -> None:
    document = document if isinstance(document, dict) else {}
    if preferences.recognises(document):
        preferences.carry_over(document, choices, policy)
    elif filters.recognises(document):
        filters.carry_over(document, choices)
    elif document.keys() == {"user_features"}:
        _add_ours(given(record_from_json("viewer", document)["user_features"]), choices)
    elif "error" in document:
        raise BadInputError(f"the server answered with an error: {document.get('message') or document['error']!s:.200}")
    else:
        raise BadInputError("expected Bluesky's getPreferences, Mastodon's filters or {\"user_features\": ...}")


def _add_ours(features: Record, choices: Choices) -> None:
    for rule in features.pop("rules", ()):
        conditions = {name: value for name, value in rule.items() if value != []}
        if "words" in conditions:
            conditions["words"] = choices.fitting_words("a rule's word", conditions["words"])
        choices.add_rule("a rule", **conditions)
    choices.extend("muted_keywords", choices.fitting_words("a muted word", features.pop("muted_keywords", ())))
    for name, value in features.items():
        if isinstance(value, list):
            choices.features.setdefault(name, []).extend(value)
        else:
            choices.features[name] = value
