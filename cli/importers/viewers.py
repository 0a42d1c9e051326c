"""Our own record among a viewer's files, and what a file of posts adds to the viewer's features."""

from feedsieve.cli.importers.choices import FOLLOWS, Choices, given
from feedsieve.cli.importers.fields import Json
from feedsieve.cli.importers.reader import Reading
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_records import record_from_json


def is_ours(document: Json) -> bool:
    return document.keys() == {"user_features"}


def add_ours(document: Json, choices: Choices) -> None:
    features = given(record_from_json("viewer", document)["user_features"])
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
            choices.own[name] = choices.own.get(name, {}) | value if isinstance(value, dict) else value
    choices.took(is_new=False)


def features_beside(choices: Choices, reading: Reading) -> Record:
    """The viewer's features for a request, with what its posts say of who is who."""
    ids = {
        role: [user_id for user_id, addresses in reading.addresses.items() if not listed.isdisjoint(addresses)]
        for role, listed in choices.addresses.items()
    }
    if choices.asks_for_strangers and reading.followed:
        ids[FOLLOWS] = [*ids.get(FOLLOWS, ()), *reading.followed]
    features = dict(choices.features)
    for role, more in ids.items():
        features[role] = list(dict.fromkeys([*map(str, features.get(role, ())), *more]))
    return features
