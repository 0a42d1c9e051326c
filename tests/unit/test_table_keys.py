"""The keys of the tables' topics, as we and as Kafka Connect write them."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feedsieve.schemas.model.ids import as_id
from feedsieve.streams.tables.common.keys import viewer_key, viewer_of_key
from feedsieve.streams.tables.labels.key import label_of_key
from feedsieve.streams.tables.relations.key import Tie, tie_of_key

KEYS = [
    (viewer_of_key, "ana", {"user_id": "ana"}, "ana"),
    (viewer_of_key, "42", {"user_id": 42}, 42),
    (tie_of_key, "42:blocks:7", {"target": 7, "user_id": 42, "kind": "blocks"}, Tie(42, "blocks", 7)),
    (
        tie_of_key,
        '"a:mutes:b":mutes:c',
        {"user_id": "a:mutes:b", "kind": "mutes", "target": "c"},
        Tie("a:mutes:b", "mutes", "c"),
    ),
    (label_of_key, 'post:"a":x:y', {"target": "post", "target_id": "a", "label": "x:y"}, (("post", "a"), "x:y")),
]


@pytest.mark.parametrize(("read", "text", "fields", "meant"), KEYS)
def test_each_of_connects_forms_names_the_same_row(read, text, fields, meant):
    forms = [text, fields, *({"schema": {}, "payload": one} for one in (text, fields))]
    assert [read(key.encode()) for key in (text, *map(json.dumps, forms))] == [meant] * 5


@pytest.mark.parametrize(("read", "text"), [one[:2] for one in KEYS])
def test_a_form_that_cannot_be_read_names_no_made_up_row(read, text):
    keys = [
        json.dumps({"id": text}),
        json.dumps({"schema": {}, "payload": {"id": text}}),
        json.dumps({"schema": {}, "payload": None}),
        json.dumps("\ud800" + text),
        f"Struct{{id={text}}}",
        f"\0\0\0\0\1\2{text}",
    ]
    assert [read(key.encode()) for key in keys] == [None] * len(keys)


@given(st.lists(st.sampled_from(['"', "a", "7", "\\", "\0", "Struct{", '{"user_id":', "}"]), min_size=1).map("".join))
def test_a_viewers_key_reads_back_whatever_the_id_looks_like(user_id):
    assert viewer_of_key(viewer_key(user_id)) == as_id(user_id)
