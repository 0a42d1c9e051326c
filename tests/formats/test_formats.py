"""What a release wrote must open in every later one.

Each vN folder holds that format version's golden bytes, what they mean, and a dump of every kind of Redis
key. Never change or regenerate one: a new version gets a new folder.
"""

import base64
import copy
import io
import json
from pathlib import Path

import avro.compatibility
import avro.io
import avro.schema
import fastavro
import numpy as np
import pytest

from feedsieve.filters.queries import Labels
from feedsieve.schemas import BadInputError, Request
from feedsieve.schemas.catalog import KINDS, VERSION_FOLDERS, WriterSchema, definition, schema_json
from feedsieve.schemas.idsets import bloom_words, in_bitmaps
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.why import explain
from tests.support import NOW, ids, pipeline_with, post, request, settings_with

HERE = Path(__file__).parent
RELEASED = pytest.mark.parametrize("folder", VERSION_FOLDERS, ids=lambda folder: folder.name)
EVERY_KIND = pytest.mark.parametrize("kind", KINDS)


def holds(expected, actual):
    """Later versions may add fields. Bytes are written as hex."""
    if isinstance(expected, dict):
        return all(holds(value, actual[name]) for name, value in expected.items())
    if isinstance(expected, list):
        return len(expected) == len(actual) and all(map(holds, expected, actual))
    return expected == (actual.hex() if isinstance(actual, bytes) else actual)


@RELEASED
@EVERY_KIND
def test_golden_bytes_open_whole(folder, kind):
    golden = (HERE / folder.name / f"{kind}.avro").read_bytes()
    expected = json.loads((HERE / folder.name / "records.json").read_text())[kind]
    codec = build_codec(settings_with())
    if kind == "request":
        scanned = codec.scan_request(golden, from_producer=True)
        posts = [{name: getattr(one, name) for name in one.__slots__} for one in scanned.batch.posts()]
        assert holds(expected, scanned.record | {"candidates": posts})
    else:
        assert holds(expected, codec.decode(kind, golden))

    written_with = avro.schema.parse((folder / f"{kind}.avsc").read_text())
    assert golden[:10] == b"\xc3\x01" + written_with.fingerprint()
    assert holds(expected, avro.io.DatumReader(written_with).read(avro.io.BinaryDecoder(io.BytesIO(golden[10:]))))


def can_read(reader, writer):
    checker = avro.compatibility.ReaderWriterCompatibilityChecker()
    result = checker.get_compatibility(avro.schema.parse(reader), avro.schema.parse(writer))
    return result.compatibility is avro.compatibility.SchemaCompatibilityType.compatible


@RELEASED
@EVERY_KIND
def test_each_schema_reads_and_is_read_by_every_version(folder, kind):
    current, released = schema_json(kind), (folder / f"{kind}.avsc").read_text()
    assert can_read(current, released)
    assert can_read(released, current)
    breaking = copy.deepcopy(definition(kind))
    breaking["fields"].append({"name": "with_no_default", "type": "long"})
    assert not can_read(json.dumps(breaking), released)


def records_in(schema):
    if isinstance(schema, dict) and "fields" in schema:
        yield schema
    for inner in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from records_in(inner)


def test_every_field_has_a_doc_and_shared_records_agree():
    by_name = {}
    for record in records_in([definition(kind) for kind in KINDS]):
        assert all(field.get("doc") for field in record["fields"]), record["name"]
        assert by_name.setdefault(record["name"], record) == record
    assert {"Candidate", "UserFeatures", "Check"} <= by_name.keys()


def written_with(folder, change):
    schema = copy.deepcopy(definition("request"))
    change({record["name"]: record["fields"] for record in records_in(schema)})
    (folder / "theirs.avsc").write_text(json.dumps(schema))
    writer, message = WriterSchema.from_json(json.dumps(schema)), io.BytesIO()
    body = request(post(1, lang="en"), post(2, text="cat"), user_features={"muted_keywords": ["cat"]})
    fastavro.schemaless_writer(message, writer.parsed, body)
    return writer.header + message.getvalue()


@pytest.mark.parametrize(
    "change",
    [
        lambda fields: (fields["Candidate"].pop(), fields["Request"].pop(9)),
        lambda fields: fields["Candidate"].insert(1, {"name": "lang", "type": ["null", "string"], "default": None}),
    ],
    ids=["a version behind", "a version ahead"],
)
def test_a_producer_with_another_version(tmp_path, change):
    message = written_with(tmp_path, change)
    assert ids(pipeline_with(schemas={"folder": str(tmp_path)}).run(message).feed) == [1]
    with pytest.raises(BadInputError, match=r"unknown schema .* schemas\.folder"):
        pipeline_with().run(message)


def test_another_versions_count_is_checked_before_its_candidates_are_read(tmp_path):
    message = written_with(tmp_path, lambda fields: fields["Candidate"].pop())
    with pytest.raises(BadInputError, match="candidates: 2 is over"):
        pipeline_with(schemas={"folder": str(tmp_path)}, limits={"candidates": 1}).run(message[:-20])


def test_a_typo_in_a_producers_schema_is_refused(tmp_path):
    message = written_with(tmp_path, lambda fields: fields["UserFeatures"][1].update(name="blocked_users_ids"))
    with pytest.raises(BadInputError, match="did you mean 'blocked_user_ids'"):
        pipeline_with(schemas={"folder": str(tmp_path)}).run(message)


def test_the_bloom_hash_is_splitmix64():
    first_two_outputs = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    assert bloom_words(np.array([0])).view("<u8")[0, :2].tolist() == first_two_outputs


@RELEASED
async def test_a_redis_dump_opens_whole(folder, tables):
    dump = json.loads((HERE / folder.name / "redis.json").read_text())
    prefix = tables.redis.prefix.removesuffix("v1:")
    for key, (command, *values) in dump.items():
        await tables.redis.one(command, prefix + key, *map(base64.b64decode, values))

    viewer = await tables.viewer(
        Request("next", 9, NOW, True, None, None, None, None, None, {}), ["served", "features"]
    )
    assert (viewer.features["muted_keywords"], viewer.features["blocked_user_ids"].tolist()) == (["thé"], [666])
    assert sorted(viewer.served_ids) == [1, 70]
    bitmaps = tables.seen.live_bitmaps(await tables.redis.one(*tables.seen.read_command(9)), NOW)
    assert in_bitmaps(np.arange(1001, 1401), bitmaps).tolist() == [True] * 200 + [False] * 200
    assert await tables.read_labels(Labels([5], [6])) == {("post", 5): ("spam",), ("author", 6): ()}
    assert await tables.cached_facts("country", [101]) == {101: b'"NZ"'}
    assert await tables.cached_facts("engagement", [101]) == {101: b"[25, 900, 120, 60]"}
    assert 'matches the muted word "thé"' in explain("golden", 2, await tables.traces.read("golden"))
    assert len(await tables.traces.recent(9)) == 1
    await tables.erase_viewer(9)
    assert await tables.redis.one("KEYS", f"{prefix}*:9*") == []
