"""What a release wrote must open in every later one.

Each vN folder holds that format version's golden bytes, what they mean, and a dump of every kind of Redis
key. v2/worker.json is a whole run of the released worker. Never change or regenerate one: a new version
gets a new folder.
"""

import base64
import copy
import io
import itertools
import json
from pathlib import Path

import avro.compatibility
import avro.io
import avro.schema
import numpy as np
import pytest

from feedsieve.filters.engine.queries import CachedFacts, Labels, Scrolled, Served, StoredFeatures, StoredPosts
from feedsieve.schemas import (
    Batch,
    CandidateDict,
    Features,
    FeaturesDict,
    Post,
    Request,
    RequestDict,
    RuleDict,
    id_hash,
)
from feedsieve.schemas.catalog import (
    BY_ID,
    KINDS,
    VERSIONS,
    WriterSchema,
    definition,
    field_types,
    our_schema,
    schema_json,
    versions_of,
    with_versions_marked,
)
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import bloom_words, in_bitmaps
from feedsieve.schemas.model.ids import HashedIds, id_in_key
from feedsieve.schemas.model.records import Rule
from feedsieve.schemas.wire.candidate_table import CANDIDATE
from feedsieve.schemas.wire.fill import RowMap, joined
from feedsieve.schemas.wire.plans import hashes_of
from feedsieve.schemas.wire.post_rows import NO_ROW, head_of
from feedsieve.schemas.wire.slow_scan import in_version
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.why import explain
from tests.support import NOW, ROOT, settings_with
from tests.tables import erase
from tests.writers import AUTHOR, POST, RULE

HERE = Path(__file__).parent
EVERY_KIND = pytest.mark.parametrize("kind", KINDS)


def holds(expected, actual):
    """Later versions may add fields. Bytes are written as hex."""
    if isinstance(expected, dict):
        return all(holds(value, actual[name]) for name, value in expected.items())
    if isinstance(actual, HashedIds):
        return list(map(id_hash, expected)) == actual.tolist()
    if isinstance(expected, list):
        return len(expected) == len(actual) and all(map(holds, expected, actual))
    return expected == (actual.hex() if isinstance(actual, bytes) else actual)


@pytest.mark.parametrize(
    ("folder", "kind"), [(ROOT / f"schemas/avro/v{version}", kind) for kind in KINDS for version in versions_of(kind)]
)
def test_golden_bytes_open_whole(folder, kind):
    golden = (HERE / folder.name / f"{kind}.avro").read_bytes()
    expected = json.loads((HERE / folder.name / "records.json").read_text())[kind]
    codec = build_codec(settings_with())
    if kind in ("request", BY_ID):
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


@EVERY_KIND
def test_each_version_reads_the_earlier_ones(kind):
    """Which is what a registry asks by default."""
    for earlier, later in itertools.combinations(VERSIONS, 2):
        assert can_read(schema_json(kind, later), schema_json(kind, earlier))
    breaking = copy.deepcopy(definition(kind))
    breaking["fields"].append({"name": "with_no_default", "type": "long"})
    assert not can_read(json.dumps(breaking), schema_json(kind))


@EVERY_KIND
def test_a_later_version_only_adds_fields_that_may_be_null(kind):
    """The writers know no other kind of change, apart from the string ids of version 2."""
    marked = with_versions_marked(kind)
    for version in versions_of(kind):
        assert (
            WriterSchema.from_json(json.dumps(in_version(marked, version))).header == our_schema(kind, version).header
        )
    added = [field for record in records_in(marked) for field in record["fields"] if field["since"] > 1]
    assert [field["name"] for field in added if (field["type"][0], field["default"]) != ("null", None)] == []


def records_in(schema):
    if isinstance(schema, dict) and "fields" in schema:
        yield schema
    for inner in schema.values() if isinstance(schema, dict) else schema if isinstance(schema, list) else ():
        yield from records_in(inner)


def test_every_field_has_a_doc_and_shared_records_agree():
    by_name, slim = {}, [definition(BY_ID), field_types(definition(BY_ID))["candidates"]["items"]]
    for record in records_in([definition(kind) for kind in KINDS]):
        assert all(field.get("doc") for field in record["fields"]), record["name"]
        assert record in slim or by_name.setdefault(record["name"], record) == record
    assert {"Candidate", "UserFeatures", "Check"} <= by_name.keys()


def test_a_post_is_a_candidate_and_a_request_by_id_a_request():
    whole, slim = field_types(definition("request")), field_types(definition(BY_ID))
    candidate, bare = (list(field_types(one.pop("candidates")["items"]).items()) for one in (whole, slim))
    assert list(field_types(definition("post")).items()) == candidate
    assert bare == [one for one in candidate if one[0] in ("tweet_id", "score", "in_network", "tags")]
    assert slim == {name: one for name, one in whole.items() if name != "progress"}


def test_the_typed_dicts_have_every_field():
    types = {"Request": RequestDict, "Candidate": CandidateDict, "UserFeatures": FeaturesDict, "Rule": RuleDict}
    for record in (one for one in records_in(definition("request")) if one["name"] in types):
        fields, typed = {field["name"]: field for field in record["fields"]}, types.pop(record["name"])
        assert typed.__annotations__.keys() - {"payload_base64"} == fields.keys() - {"progress"}
        assert typed.__required_keys__ == {name for name, field in fields.items() if "default" not in field}
    assert not types


def test_the_classes_that_filters_get_have_every_field():
    fields = {one["name"]: field_types(one) for one in records_in(definition("request"))}
    for version, candidate in CANDIDATE.items():
        assert list(field_types(candidate)) == list(Post.__slots__)[: len(candidate["fields"])], version
    assert list(Post.__slots__) == list(fields["Candidate"])
    assert set(Features.__slots__) == fields["UserFeatures"].keys()
    assert Rule.__annotations__.keys() == fields["Rule"].keys()
    assert fields["Request"].keys() - set(Request.__slots__) == {"progress", "candidates"}
    assert [name for name, one in fields["Candidate"].items() if "long" in one and name not in vars(Batch)] == []


def test_the_hash_of_a_string_id_is_blake2b():
    # printf abc | b2sum --length 128
    assert id_in_key("abc") == "cf4ab791c62b8d2b2109c90275287816"
    assert [id_hash("abc"), *hashes_of(["abc"])] == [0xAB8D2BC691B74ACF - 2**64] * 2


def test_the_bloom_hash_is_splitmix64():
    first_two_outputs = [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]
    assert bloom_words(np.array([0])).view("<u8")[0, :2].tolist() == first_two_outputs


async def restore(folder, tables):
    dump = json.loads((HERE / folder / "redis.json").read_text())
    prefix = tables.redis.prefix.removesuffix("v1:")
    for key, (command, *values) in dump.items():
        await tables.redis.one(command, prefix + key, *map(base64.b64decode, values))
    return prefix


async def test_a_redis_dump_of_version_1_opens_whole(tables):
    prefix = await restore("v1", tables)
    served, viewer = await tables.answer_together(
        Request("next", 9, NOW, True, None, None, None, None, None, {}), [Served(), StoredFeatures()]
    )
    assert (viewer.features["muted_keywords"], viewer.features["blocked_user_ids"].tolist()) == (["thé"], [666])
    assert sorted(served) == [1, 70]
    bitmaps = tables.seen.live_bitmaps(await tables.redis.one("GET", tables.seen.key(9)), NOW)
    assert in_bitmaps(np.arange(1001, 1401), bitmaps).tolist() == [True] * 200 + [False] * 200
    assert await tables.answer(None, Labels([5], [6])) == {("post", 5): ("spam",), ("author", 6): ()}
    assert await tables.answer(None, CachedFacts("country", [101])) == {101: b'"NZ"'}
    assert await tables.answer(None, CachedFacts("engagement", [101])) == {101: b"[25, 900, 120, 60]"}
    assert 'matches the muted word "thé"' in explain("golden", 2, await tables.traces.read("golden"))
    assert len(await tables.traces.recent(9)) == 1
    await erase(tables, 9)
    assert await tables.redis.one("KEYS", f"{prefix}*:9*") == []


async def test_a_redis_dump_of_version_2_opens_whole(tables):
    prefix, me = await restore("v2", tables), "did:plc:me"
    cursor = json.loads((HERE / "v2/records.json").read_text())["feed"]["cursor"]
    next_page = Request("next", me, NOW, False, None, None, None, None, None, {}, cursor=cursor)
    scroll, viewer = await tables.answer_together(next_page, [Scrolled(), StoredFeatures()])
    assert viewer.features["rules"] == [RULE]
    assert viewer.features["blocked_user_ids"].tolist() == [id_hash("did:plc:bob"), 666]
    assert set(scroll.shown.tolist()) == set(map(id_hash, [POST, "parent", 5, "root"]))
    bitmaps = tables.seen.live_bitmaps(await tables.redis.one("GET", tables.seen.key(me)), NOW)
    assert in_bitmaps(hashes_of([POST, "gone", 1001]), bitmaps).tolist() == [False, True, True]
    assert await tables.answer(None, Labels([POST, "a:b"], [AUTHOR])) == {("post", "a:b"): ("spam",)}
    assert await tables.answer(None, CachedFacts("engagement", [AUTHOR])) == {AUTHOR: b"[25, 900, 120, 60, 500]"}
    assert "its author, did:plc:bob, is blocked" in explain("golden-2", "b/2", await tables.traces.read("golden-2"))
    assert await tables.redis.one("KEYS", f"{prefix}*{id_in_key(me)}*")
    await erase(tables, me)
    assert await tables.redis.one("KEYS", f"{prefix}*{id_in_key(me)}*") == []


async def test_a_redis_dump_of_version_3_opens_whole(tables):
    await restore("v3", tables)
    *rows, missing = (await tables.answer(None, StoredPosts([POST, 5, 6, 7], True))).rows
    post, deleted, refused = Columns.of_array(joined(rows, RowMap(), 10**6)[0]).posts()
    expected = json.loads((HERE / "v3/records.json").read_text())["post"] | {"score": None, "in_network": None}
    assert holds(expected, {name: getattr(post, name) for name in post.__slots__})
    assert (deleted.labels, refused.tweet_id, missing) == (["deleted"], 6, NO_ROW)
    assert [(head.state, head[-4:]) for head in map(head_of, rows)] == [(n, (2**50, NOW, 1, n)) for n in range(3)]
