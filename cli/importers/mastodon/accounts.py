"""Whom a person blocks, mutes and follows on Mastodon, from the exports or the API."""

import re

from feedsieve.cli.files.tables import Table, truth
from feedsieve.cli.importers.choices import BLOCKS, FOLLOWS, MUTES, Choices
from feedsieve.cli.importers.fields import Json, language_tags, optional_time_ms
from feedsieve.cli.importers.gathering import WrongFileError
from feedsieve.cli.importers.mastodon import exports
from feedsieve.cli.importers.mastodon.addresses import address_of, addresses_of
from feedsieve.schemas import BadInputError
from feedsieve.schemas.wire.json_records import checked_id

_PAGE = 40
_LANGUAGE = re.compile(r"[a-zA-Z]{2,3}(?:[-_][a-zA-Z0-9]{2,8})*")
_RULE_NAMES = {BLOCKS: "blocked account", MUTES: "muted account"}
_ROLE_OF_COLUMN = {"hide notifications": MUTES, "show boosts": FOLLOWS, "languages": FOLLOWS}
_ROLE_OF_COLUMN |= {"notify on new posts": FOLLOWS}
_SAY_WHICH = "give it as --viewer blocks=FILE, mutes=FILE or follows=FILE"


def is_account(document: Json) -> bool:
    return "acct" in document and "id" in document


def add_export(table: Table, choices: Choices) -> None:
    """An export has addresses where a status has ids, so its rules are on the tags that statuses get."""
    columns = exports.columns_of(table)
    marked = next((role for column, role in _ROLE_OF_COLUMN.items() if column in columns), None)
    if not (role := choices.stated_role or marked or choices.named_role):
        role = BLOCKS  # the one export that has nothing but addresses
        choices.say(f"it is taken for blocked_accounts.csv; if it is not, {_SAY_WHICH}")
    for place, row in exports.entries(table, exports.ADDRESS, choices):
        with choices.reading(place):
            address = address_of(row[exports.ADDRESS])
            choices.took(is_new=address not in choices.addresses[role])
            choices.addresses[role].add(address)
            if role == FOLLOWS:
                _add_limits_of_follow(address, row, choices)
            else:
                choices.add_to_rule("any_tags", [f"account:{address}"], name=_RULE_NAMES[role])
    if choices.has_posts:
        return
    if role == FOLLOWS:
        choices.leave("whom the viewer follows", "an address has no id; give the API's list, or a file of posts too")
    else:
        choices.say("an address has no id, so its rule hits only posts with the account: tags that import gives")


def _add_limits_of_follow(address: str, row: dict[str, str], choices: Choices) -> None:
    if not truth(row.get("show boosts"), "Show boosts", default=True):
        choices.add_to_rule("any_tags", [f"by:{address}"], name="their boosts", tags=("is:repost",))
    codes = row.get("languages", "").replace(";", " ").replace(",", " ").split()
    if not all(map(_LANGUAGE.fullmatch, codes)):
        raise BadInputError(f"Languages: expected codes such as en, de, not {row['languages']!r:.80}")
    if languages := sorted(set(language_tags(*codes))):
        spared = ("is:repost", *languages)
        choices.add_to_rule("any_tags", [f"by:{address}"], name="their languages", tags=("lang:*",), unless_tags=spared)


def add_account(account: Json, choices: Choices) -> None:
    """The API's lists all look alike, except that a muted account may say when its mute ends."""
    role = choices.stated_role or (MUTES if "mute_expires_at" in account else choices.named_role)
    if not role:
        raise WrongFileError(f"this seems to be a list of Mastodon accounts, and it does not say which; {_SAY_WHICH}")
    choices.note_unmarked_entry(role, _PAGE)
    if role == MUTES and (end := optional_time_ms(account, "mute_expires_at")):
        choices.add_to_rule("user_ids", [checked_id(account["id"], "id")], name=_RULE_NAMES[MUTES], expires_at_ms=end)
    else:
        choices.add_user(role, account["id"])
        choices.addresses[role].update(addresses_of(account))
