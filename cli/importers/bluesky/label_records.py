"""A labeler's labels, and the members of shared lists, as records for the labels table."""

from feedsieve.cli.files.tables import truth
from feedsieve.cli.importers.bluesky.graph import collection_of, did_of
from feedsieve.cli.importers.bluesky.labels import ADULT_MEDIA, RENAMED, WARNINGS, labeler_label, list_label, ours_for
from feedsieve.cli.importers.bluesky.records import POSTS
from feedsieve.cli.importers.fields import Json, items, optional_time_ms
from feedsieve.cli.importers.labels import Labels

LIST_ITEMS = "app.bsky.graph.listitem"


def add_labels(page: Json, labels: Labels) -> None:
    listed = items(page, "labels")
    labels.each("label", listed, lambda label: _add_label(label, labels))
    labels.note_page("labels", page.get("cursor") if listed else None)


def _add_label(label: Json, labels: Labels) -> None:
    subject, labeler, value = label["uri"], did_of(label["src"]), RENAMED.get(label["val"]) or label["val"]
    if subject.startswith("at://") and subject.count("/") == 2:
        subject = subject.removeprefix("at://")
    if not subject.startswith("did:") and f"/{POSTS}/" not in subject:
        labels.leave("labels on profiles, lists and feeds", "only those on posts and accounts bear on a post")
        return
    if value in WARNINGS:
        labels.leave(f"the warning of {value}", f"a policy must name the label {labeler_label(labeler, value)}")
    for name in ours_for(value) + ([] if value in ADULT_MEDIA else [labeler_label(labeler, value)]):
        labels.add(
            (labeler, value),
            target="author" if subject.startswith("did:") else "post",
            target_id=subject,
            label=name,
            active=not truth(label.get("neg"), "neg", default=False),
            event_time_ms=optional_time_ms(label, "cts"),
            expires_at_ms=optional_time_ms(label, "exp"),
        )


def add_members(page: Json, labels: Labels) -> None:
    uri = page["list"]["uri"]
    labels.each("item", items(page, "items"), lambda item: _add_member(uri, item["subject"]["did"], labels))
    labels.note_page(uri, page.get("cursor"))


def add_list_items(page: Json, labels: Labels) -> None:
    def add(record: Json) -> None:
        uri = record["value"]["list"]
        if uri.split("/")[2] == record["uri"].split("/")[2]:
            _add_member(uri, record["value"]["subject"], labels)
        else:
            labels.leave("items for another person's list", "Bluesky ignores them too")

    records = items(page, "records")
    labels.each("record", records, add)
    labels.note_page(collection_of(page), page.get("cursor") if records else None)


def _add_member(uri: str, did: object, labels: Labels) -> None:
    labels.add(uri, target="author", target_id=did_of(did), label=list_label(uri))
