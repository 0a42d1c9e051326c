"""Other people's schemas for a request, and a request that uses every field of version 2."""

import copy
import io
import json

import fastavro
from fastavro.schema import to_parsing_canonical_form

from feedsieve.schemas.catalog import WriterSchema, definition, types_in
from tests.support import HOUR, NOW

POST, AUTHOR = "at://did:plc:ana/app.bsky.feed.post/3k1", "did:plc:ana"
ATTRIBUTES = {"shop_id": 2**60, "price": 9.5, "sale": True, "size": "XL"}
RULE = {
    "name": "séries",
    "words": ["finale"],
    "author_ids": [AUTHOR, 7],
    "user_ids": [AUTHOR],
    "post_ids": [POST],
    "tags": ["lang:*"],
    "unless_tags": ["lang:de"],
    "action": "warn",
    "expires_at_ms": NOW + HOUR,
}
FEATURES = {"muted_keywords": ["thé"], "blocked_user_ids": ["did:plc:bob", 666], "rules": [RULE]}
EVERY_NEW_FIELD = {
    "request_id": "golden-2",
    "user_id": "did:plc:me",
    "requested_at_ms": NOW,
    "seen_ids": ["gone", 50],
    "user_features": FEATURES,
    "limit": 1,
    "cursor": "",
    "attributes": {"surface": "home"},
    "candidates": [
        {
            "tweet_id": POST,
            "author_id": AUTHOR,
            "text": "A finale",
            "created_at_ms": NOW - HOUR,
            "score": 3.0,
            "in_reply_to_tweet_id": "parent",
            "ancestors": ["parent", 5],
            "conversation_id": "root",
            "in_reply_to_user_id": "did:plc:cy",
            "ancestor_user_ids": ["did:plc:cy", 8],
            "payload": "row 1",
            "mentioned_user_ids": ["did:plc:di"],
            "other_texts": ["A stage", " "],
            "tags": ["lang:en"],
            "attributes": ATTRIBUTES,
        },
        {"tweet_id": "b/2", "author_id": "did:plc:bob", "text": "Hi", "created_at_ms": NOW - HOUR, "score": 2.0},
        {"tweet_id": 3, "author_id": 103, "text": "Next", "created_at_ms": NOW - HOUR, "score": 1.0},
    ],
}


def record(name, /, **fields):
    """A field is its type, or a dict with "type" and what else it has."""
    listed = [{"name": key, **(one if "aliases" in one else {"type": one})} for key, one in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def array(items):
    return {"type": "array", "items": items}


def small(candidate=(), features=(), id_type="long", **fields):
    """A subset in another order, with null last in its unions."""
    post = {"text": ["string", "null"], "author_id": [id_type, "null"], "created_at_ms": "long", "tweet_id": id_type}
    post = record("Item", **{"score": "float"} | post | dict(candidate))
    choices = record("Choices", **dict(features) or {"blocked_user_ids": array(id_type)})
    head = {"user_features": choices, "requested_at_ms": "long", "user_id": id_type, "request_id": "string"}
    return record("Request", candidates=array(post), **head | fields)


def changed(change, version=1):
    """Our schema, after `change` has had the lists of its records' fields, by name."""
    schema = copy.deepcopy(definition("request", version))
    change({one["name"]: one["fields"] for one in types_in(schema) if "fields" in one})
    return schema


TREE = record("Tree", size={"type": "fixed", "name": "Two", "size": 2}, below=array("Tree"), notes=["null", "Tree"])
COLOUR = {"type": "enum", "name": "Colour", "symbols": ["show", "red", "hide"]}
FLAG = ["null", "int"]
ZONED = {"type": "string", "connect.name": "io.debezium.time.ZonedTimestamp"}
SCHEMAS = {
    "a subset": small(),
    "string ids": small(id_type="string", seen_ids=array(["int", "string", "bytes"])),
    "extras of every type": small(
        {"tree": TREE, "by": {"type": "map", "values": ["null", "double", "boolean"]}, "nothing": array("null")},
        {"sensitive_media": [COLOUR, "null"], "paint": "Colour"},
    ),
    "Kafka Connect's": small(
        {"has_media": FLAG, "visibility_reason": ["null", record("Why", action=["null", "string"])]},
        {"sensitive_media": "string"},
        request_id="long",
        requested_at_ms=["long", ZONED],
        __deleted=["null", "string"],
    ),
    "new fields": small(
        {
            "tags": ["null", array("string")],
            "attributes": [{"type": "map", "values": ["null", "int", "float", "string"]}, "null"],
            "created_at_ms": {"type": "long", "logicalType": "timestamp-micros"},
            "conversation_id": ["null", {"type": "fixed", "name": "Uuid", "size": 16, "logicalType": "uuid"}],
            "score": "long",
        },
        {"rules": ["null", array(record("R", words=array("string"), name="string"))]},
    ),
}


def message_in(schema, body):
    """Written by fastavro, with no regard for logical types."""
    bare, out = json.loads(to_parsing_canonical_form(schema)), io.BytesIO()
    fastavro.schemaless_writer(out, bare, body)
    return WriterSchema.from_json(json.dumps(schema)).header + out.getvalue()
