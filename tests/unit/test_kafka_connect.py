"""What Kafka Connect and Debezium write with their defaults, and times in other units."""

import json
from types import SimpleNamespace

import pytest

from feedsieve.schemas import BadInputError
from feedsieve.schemas.catalog import WriterSchema
from feedsieve.schemas.wire import _scan, conversion, slow_resolver
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.tables.posts.writer import PostWriter
from tests.support import NOW, post, request, settings_with
from tests.writers import ZONED, array, message_in, record, small

BLOCK = {"user_id": 42, "kind": "blocks", "target": "7"}
SPAM = {"target": "post", "target_id": 5, "label": "spam"}
UNSET = {"active": True, "event_time_ms": None, "expires_at_ms": None}
CODEC = build_codec(settings_with())


@pytest.fixture(params=[_scan, slow_resolver], ids=["compiled", "in Python"])
def read(request, monkeypatch):
    monkeypatch.setattr(conversion, "Resolver", request.param.Resolver)

    def in_schema(kind, schema, row):
        codec = build_codec(settings_with())
        codec.learn(1, WriterSchema.from_json(json.dumps(schema)))
        message = b"\0\0\0\0\1" + message_in(schema, row)[10:]
        return codec.scan_request(message, from_producer=True) if kind == "request" else codec.decode(kind, message)

    return in_schema


def row_schema(**columns):
    return record("Value", **columns) | {"namespace": "db.public.rows", "connect.name": "db.public.rows.Value"}


def blocks_schema(**columns):
    return row_schema(**{"id": "long", "user_id": "int", "kind": "string", "target": "long"} | columns)


def typed(name, kind="long"):
    return ["null", {"type": kind, "connect.version": 1, "connect.name": name}]


ROW = {"id": 1, "user_id": 42, "kind": "blocks", "target": 7}


@pytest.mark.parametrize(("kind", "target"), [("long", -(2**63)), ("int", 7), (["null", "long"], 2**53 + 1)])
def test_a_relation_with_a_string_for_its_kind_and_a_number_for_its_target(read, kind, target):
    row = ROW | {"kind": "follows", "target": target}
    assert read("relation", blocks_schema(target=kind), row) == BLOCK | UNSET | {
        "kind": "follows",
        "target": str(target),
    }


@pytest.mark.parametrize("name", ["Value", "ConnectDefault", "Label"])
@pytest.mark.parametrize("active", [0, 1])
def test_a_label_with_a_string_for_its_target_and_a_tinyint_for_a_boolean(read, name, active):
    schema = record(name, target=["null", "string"], target_id="int", label="string", active="int")
    given = SPAM | {"target": "author", "active": active}
    assert read("label", schema, given) == UNSET | given


@pytest.mark.parametrize(("given", "counts_as"), [("show", "show"), ("blur", "hide"), (None, None)])
def test_a_viewers_choice_as_a_string(read, given, counts_as):
    rule = record("R", name="string", words=array("string"), action="string")
    schema = row_schema(user_features=record("F", sensitive_media=["null", "string"], rules=array(rule)))
    features = {"sensitive_media": given, "rules": [{"name": "r", "words": ["a"], "action": "warn"}]}
    found = read("viewer", schema, {"user_features": features})["user_features"]
    assert (found["sensitive_media"], found["rules"][0]["action"]) == (counts_as, "warn")


def test_a_request_and_impressions(read):
    schema = small({"visibility_reason": record("Why", action="string")}, request_id="long") | {"name": "Value"}
    body = request(post(1, visibility_reason={"action": "drop"}), request_id=5, user_features={"blocked_user_ids": []})
    scanned = read("request", schema, body)
    assert (scanned.record["request_id"], scanned.batch.posts()[0].visibility_reason["action"]) == ("5", "drop")
    seen = read("impressions", row_schema(user_id="int", tweet_ids=array("int")), {"user_id": 1, "tweet_ids": [2]})
    assert (seen["user_id"], seen["tweet_ids"].tolist()) == (1, [2])


DECLARED_TIMES = [
    ("io.debezium.time.Timestamp", NOW),
    ("org.apache.kafka.connect.data.Timestamp", NOW),
    ("io.debezium.time.MicroTimestamp", NOW * 10**3 + 999),
    ("io.debezium.time.NanoTimestamp", NOW * 10**6 + 999),
    ("io.debezium.time.ZonedTimestamp", "2026-09-21T16:13:20.000999+02:00"),
    ("io.debezium.time.IsoTimestamp", "2026-09-21T14:13:20Z"),
]


@pytest.mark.parametrize(("name", "time"), DECLARED_TIMES)
def test_a_time_whose_unit_is_declared_is_converted(read, name, time):
    kind = typed(name, "string" if isinstance(time, str) else "long")
    times = {"event_time_ms": time, "expires_at_ms": time}
    found = read("relation", blocks_schema(event_time_ms=kind, expires_at_ms=kind), ROW | times)
    assert (found["event_time_ms"], found["expires_at_ms"]) == (NOW, NOW)


@pytest.mark.parametrize(
    ("column", "kind", "value", "error"),
    [
        ("kind", "string", "BLOCKS", "kind: expected one of blocks, mutes"),
        ("active", "int", 2, "active is out of range"),
        ("expires_at_ms", typed("io.debezium.time.Date", "int"), 20_000, "expires_at_ms: .*Date names no instant"),
        ("expires_at_ms", ZONED, "2026-09-21T14:13:20", "expires_at_ms: expected an ISO 8601 time with its zone"),
        ("expires_at_ms", "string", "2026-09-21T14:13:20Z", "expires_at_ms: the writer's schema has string"),
        ("__deleted", ["null", "string"], "true", "the row is deleted"),
    ],
)
def test_a_row_that_would_be_misread_is_refused(read, column, kind, value, error):
    with pytest.raises(BadInputError, match=error):
        read("relation", blocks_schema(**{column: kind}), ROW | {column: value})


def test_a_live_row_counts_and_a_row_of_another_kind_does_not(read):
    schema, row = blocks_schema(__deleted=["null", "string"]), ROW | {"__deleted": "false"}
    assert read("relation", schema, row) == BLOCK | UNSET
    with pytest.raises(BadInputError, match="target_id is required"):
        read("label", schema, row)
    with pytest.raises(BadInputError, match=r"the schema is of a 'db\.public\.rows\.Envelope'"):
        read("relation", row_schema(after=schema) | {"name": "Envelope"}, {"after": row})


def in_envelope(row, **names):
    fields = [{"field": column, "type": "int64", "optional": True, "name": names.get(column)} for column in row]
    return json.dumps({"schema": {"type": "struct", "fields": fields}, "payload": row}).encode()


@pytest.mark.parametrize(("name", "time"), DECLARED_TIMES)
def test_json_that_brings_its_schema(name, time):
    message = in_envelope(ROW | {"active": 0, "expires_at_ms": time}, expires_at_ms=name)
    assert CODEC.decode("relation", message) == BLOCK | UNSET | {"active": False, "expires_at_ms": NOW}


def test_a_request_in_json_that_brings_its_schema():
    fields = [
        {"field": "payload", "type": "bytes"},
        {"field": "created_at_ms", "name": "io.debezium.time.NanoTimestamp"},
    ]
    schema = {"fields": [{"field": "candidates", "type": "array", "items": {"fields": fields}}]}
    body = request(post(1, payload="AP8=", created_at_ms=NOW * 10**6, row_number=3), request_id=5)
    scanned = CODEC.scan_request(json.dumps({"schema": schema, "payload": body}).encode(), from_producer=True)
    (found,) = scanned.batch.posts()
    assert (scanned.record["request_id"], found.payload, found.created_at_ms) == ("5", b"\0\xff", NOW)


@pytest.mark.parametrize(
    ("message", "error"),
    [
        (in_envelope(ROW | {"__deleted": "true"}), "the row is deleted"),
        (in_envelope(ROW | {"activ": False}), "did you mean 'active'"),
        (in_envelope({"before": None, "after": ROW}), "payload: it has none of the fields user_id"),
        (in_envelope(ROW | {"target": "Bw=="}, target="org.apache.kafka.connect.data.Decimal"), "target: a Decimal"),
        (b'{"schema": null, "payload": null}', "expected an object, found null"),
    ],
)
def test_such_json_that_would_be_misread_is_refused(message, error):
    with pytest.raises(BadInputError, match=error):
        CODEC.decode("relation", message)


def with_rule(time):
    return {"rules": [{"name": "r", "words": ["a"], "expires_at_ms": time}]}


TIME_FIELDS = [
    ("request", "requested_at_ms", lambda time: request(1, requested_at_ms=time)),
    ("request", r"candidates\[1\].created_at_ms", lambda time: request(1, post(2, created_at_ms=time))),
    ("request", r"rules\[0\].expires_at_ms", lambda time: request(1, user_features=with_rule(time))),
    ("viewer", r"rules\[0\].expires_at_ms", with_rule),
    ("label", "event_time_ms", lambda time: SPAM | {"event_time_ms": time}),
    ("label", "expires_at_ms", lambda time: SPAM | {"expires_at_ms": time}),
    ("relation", "event_time_ms", lambda time: BLOCK | {"event_time_ms": time}),
    ("relation", "expires_at_ms", lambda time: BLOCK | {"expires_at_ms": time}),
]


@pytest.mark.parametrize(("kind", "field", "document"), TIME_FIELDS)
def test_a_producer_is_told_of_a_time_in_the_wrong_unit(kind, field, document):
    CODEC.encode_document(kind, document(NOW))
    for unit, time in {"seconds": NOW // 1000, "microseconds": NOW * 10**3, "nanoseconds": NOW * 10**6}.items():
        with pytest.raises(BadInputError, match=f"{field}: {time} looks like {unit}"):
            CODEC.encode_document(kind, document(time))


@pytest.mark.parametrize("never", [253_402_300_799_999, 2**53 - 1, 2**63 - 1])
def test_a_number_that_means_never_is_no_wrong_unit(never):
    assert CODEC.encode_document("label", SPAM | {"expires_at_ms": never})[1]["expires_at_ms"] == never


def test_a_viewers_row_whose_rule_ends_in_nanoseconds_is_still_read_from_its_topic():
    viewer = CODEC.decode("viewer", json.dumps(with_rule(NOW * 10**6)).encode())
    assert viewer["user_features"]["rules"][0]["expires_at_ms"] == NOW


UNAVAILABLE = "__debezium_unavailable_value"


def update_from(message):
    record = SimpleNamespace(key=b"1", is_tombstone=False, origin=None, decoded=lambda: CODEC.decode("post", message))
    return PostWriter(None, None, None).update_in(record)


@pytest.mark.parametrize(
    ("field", "placeholder"),
    [
        ("text", UNAVAILABLE),
        ("payload", UNAVAILABLE),
        ("labels", [UNAVAILABLE]),
        ("mentioned_user_ids", list(UNAVAILABLE.encode())),
        ("mentioned_user_ids", [UNAVAILABLE]),
        ("attributes", {UNAVAILABLE: UNAVAILABLE}),
    ],
)
def test_a_post_with_debeziums_placeholder_is_refused_in_any_encoding(field, placeholder):
    row = post(1, **{field: placeholder})
    in_json = [json.dumps(one).encode() for one in (row, {"schema": None, "payload": row})]
    for message in (*in_json, CODEC.encode_document("post", row)[0]):
        with pytest.raises(BadInputError, match=f"^{field}: .* REPLICA IDENTITY FULL"):
            update_from(message)


def test_a_post_may_speak_of_the_placeholder():
    row = post(1, text=f"Why {UNAVAILABLE}?", mentioned_user_ids=[95, 95], ancestors=[])
    assert update_from(json.dumps(row).encode()).post_id == 1
