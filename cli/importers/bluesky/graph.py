"""Whom a person blocks, mutes and follows on Bluesky, and the lists that they subscribe to."""

from functools import partial

from feedsieve.cli.importers.bluesky.labels import list_label
from feedsieve.cli.importers.choices import BLOCKS, FOLLOWS, MUTES, Choices
from feedsieve.cli.importers.fields import Json, items
from feedsieve.cli.importers.gathering import WrongFileError
from feedsieve.schemas import BadInputError

_PAGES = {"blocks": BLOCKS, "mutes": MUTES, "follows": FOLLOWS}
_COLLECTIONS = {"app.bsky.graph.block": BLOCKS, "app.bsky.graph.follow": FOLLOWS}
RECORD_COLLECTIONS = (*_COLLECTIONS, "app.bsky.graph.listblock")
_PARTLY_MUTED = {
    "mutedOnlyReposts": ("their reposts", "is:repost"),
    "mutedOnlyQuoteposts": ("their quotes", "is:quote"),
}
_NO_MEMBERS = "a list that is subscribed to hides nobody until its members have its label; give its getList to --labels"


def is_page(document: Json, *names: str) -> bool:
    """A post or a profile may have a list of the same name."""
    return any(isinstance(document.get(name), list) for name in names) and not document.keys() & {"uri", "did", "id"}


def is_page_of_accounts(document: Json) -> bool:
    return is_page(document, *_PAGES)


def is_list(document: Json) -> bool:
    return is_page(document, "items") and isinstance(document.get("list"), dict)


def did_of(value: object) -> str:
    """A handle in a DID's place would match no post."""
    if not isinstance(value, str) or not value.strip().startswith("did:"):
        raise BadInputError(f"expected an account's DID, not {value!r:.80}")
    return value.strip()


def add_accounts(page: Json, choices: Choices) -> None:
    for name, role in _PAGES.items():
        if name in page:
            choices.each("account", items(page, name), partial(_add_account, choices, role))
            choices.note_page(name, page.get("cursor"))
            if role == FOLLOWS:
                choices.features.setdefault(FOLLOWS, [])


def _add_account(choices: Choices, role: str, profile: Json) -> None:
    did, state = did_of(profile["did"]), profile.get("viewer") or {}
    parts = [part for name, part in _PARTLY_MUTED.items() if role == MUTES and state.get(name)]
    for name, tag in parts:
        choices.add_to_rule("author_ids", [did], name=name, tags=(tag,))
    if not parts:
        choices.add_user(role, did)


def add_records(page: Json, choices: Choices) -> None:
    records = items(page, "records")
    choices.each("record", records, partial(_add_record, choices))
    choices.note_page(collection_of(page), page.get("cursor") if records else None)


def collection_of(page: Json) -> str | None:
    """What a page of listRecords holds."""
    records = page.get("records")
    first = records[0] if isinstance(records, list) and records else None
    parts = str(first.get("uri")).split("/") if isinstance(first, dict) else []
    return parts[3] if len(parts) > 3 and parts[0] == "at:" else None


def _add_record(choices: Choices, record: Json) -> None:
    collection, subject = record["uri"].split("/")[3], record["value"]["subject"]
    if collection in _COLLECTIONS:
        choices.add_user(_COLLECTIONS[collection], did_of(subject))
    elif collection in RECORD_COLLECTIONS:
        _subscribe(choices, subject)
    else:
        raise BadInputError(f"{collection:.80} is no block or follow")


def add_subscriptions(page: Json, choices: Choices) -> None:
    """getLists has the same shape, and holds lists that the viewer did not subscribe to."""

    def add(view: Json) -> None:
        state = view.get("viewer") or {}
        if state.get("muted") or state.get("blocked"):
            _subscribe(choices, view["uri"])
        else:
            choices.leave(f"the list {view.get('name')!r:.80}", "the viewer neither mutes nor blocks it")

    choices.each("list", items(page, "lists"), add)
    choices.note_page("lists", page.get("cursor"))


def _subscribe(choices: Choices, uri: str) -> None:
    choices.choose(list_label(uri), "hide")
    choices.pending(_Subscriptions).labels.add(list_label(uri))


class _Subscriptions:
    def __init__(self) -> None:
        self.labels: set[str] = set()

    def finish(self, choices: Choices) -> None:
        if self.labels - choices.known_labels:
            choices.say(_NO_MEMBERS)


def add_members(page: Json, choices: Choices) -> None:
    """The members themselves are added, so that the list holds with no labels table."""
    view = page["list"]
    state = view.get("viewer") or {}
    role = BLOCKS if state.get("blocked") else MUTES
    if not choices.stated_role and not (state.get("blocked") or state.get("muted")):
        if not str(view.get("purpose")).endswith("#modlist"):
            raise WrongFileError(
                "this seems to be a Bluesky list for reading, which the viewer neither mutes nor blocks; "
                "give it to --labels, or as --viewer mutes=FILE"
            )
        choices.say("it does not say that the viewer subscribes to this list; its members are taken as muted")
    choices.each("item", items(page, "items"), lambda item: choices.add_user(role, did_of(item["subject"]["did"])))
    choices.known_labels.add(list_label(view["uri"]))
    choices.note_page(view["uri"], page.get("cursor"))
