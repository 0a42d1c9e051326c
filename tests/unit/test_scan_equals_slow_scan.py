import functools
import json
import runpy
import struct
import sys
import types
import uuid
from collections import OrderedDict

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from feedsieve.schemas.catalog import definition, versions_of
from feedsieve.schemas.columns import idsets, rows
from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.wire import slow_scan
from tests.fuzz.oracles import (
    FORMATS,
    check_document,
    check_input,
    check_json,
    check_resolving,
    check_scan,
    check_screen,
    check_words,
    seeds,
)
from tests.support import ROOT, post, request
from tests.writers import EVERY_NEW_FIELD, FLAG, SCHEMAS, ZONED

long = slow_scan.Plan("long").write
longs = st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3)


def blocks(items):
    """An array or a map in several blocks, some with a negative count and a size."""

    def encode(block):
        body, with_size = b"".join(block[0]), block[1]
        return (long(-len(block[0])) + long(len(body)) if with_size else long(len(block[0]))) + body

    block = st.tuples(st.lists(items, min_size=1, max_size=2), st.booleans()).map(encode)
    return st.lists(block, max_size=3).map(lambda encoded: b"".join(encoded) + b"\0")


def sized(value):
    return long(len(value)) + value


strings = (st.text(max_size=12) | st.text(" \x1c\u2003") | st.text("-019 ", max_size=21)).map(str.encode)
PRIMITIVES = {
    "null": st.just(b""),
    "long": longs.map(long),
    "int": st.integers(-(2**31), 2**31 - 1).map(long),
    "boolean": st.sampled_from([b"\0", b"\1"]),
    "float": st.floats(width=32).map(lambda value: struct.pack("<f", value)),
    "double": st.floats().map(lambda value: struct.pack("<d", value)),
    "bytes": st.binary(max_size=9).map(sized),
    "string": strings.map(sized),
    "id": (strings.filter(len) | st.integers(120, 512).map(lambda size: b"i" * size)).map(sized),
    "flag": st.sampled_from([b"\0", b"\2"]),
    "time": st.datetimes().map(lambda time: sized(f"{time.isoformat()}+02:00".encode())),
    "Tree": st.just(b"ab\0\0"),
    "Colour": st.just(b"\2"),
}


def encodings(schema):
    """Every legal way to write a value of this schema."""
    if isinstance(schema, list):
        is_id = schema[-2:] == ["long", "string"]
        meant = {"string": "id"} if is_id else {"int": "flag"} if schema is FLAG else {}
        options = [encodings(meant.get(str(one), one)) for one in schema]
        return st.one_of(one.map(long(index).__add__) for index, one in enumerate(options))
    kind = schema if isinstance(schema, str) else "time" if schema == ZONED else schema["type"]
    if kind == "record":
        return st.tuples(*(encodings(field["type"]) for field in schema["fields"])).map(b"".join)
    if kind == "enum":
        return st.integers(0, len(schema["symbols"]) - 1).map(long)
    if kind == "fixed":
        return st.binary(min_size=schema["size"], max_size=schema["size"])
    if kind == "map":
        return blocks(st.tuples(encodings("string"), encodings(schema["values"])).map(b"".join))
    return blocks(encodings(schema["items"])) if kind == "array" else PRIMITIVES[kind]


ENCODINGS = {key: encodings(definition(*key)) for key in FORMATS}


def damaged(message, byte):
    for at in range(0, len(message), max(1, len(message) // 60)):
        yield message[:at], message[:at] + bytes([byte]) + message[at + 1 :]


def test_the_tests_run_on_the_compiled_path():
    assert COMPILED


@pytest.mark.parametrize(("kind", "version"), FORMATS)
@settings(max_examples=50)
@given(data=st.data())
def test_the_scan_equals_fastavro(kind, version, data):
    assert check_scan(kind, version, data.draw(ENCODINGS[kind, version]))


@pytest.mark.parametrize("version", versions_of("request"))
@settings(max_examples=30)
@given(data=st.data())
def test_cut_off_and_damaged_requests(version, data):
    for cut_off, changed in damaged(data.draw(ENCODINGS["request", version]), data.draw(st.integers(0, 255))):
        assert not check_scan("request", version, cut_off)
        check_scan("request", version, changed)


@pytest.mark.parametrize("name", SCHEMAS)
@settings(max_examples=30)
@given(data=st.data())
def test_another_writers_records(name, data):
    message = data.draw(encodings(SCHEMAS[name]))
    assert check_resolving(name, message)
    for cut_off, changed in damaged(message, data.draw(st.integers(0, 255))):
        assert not check_resolving(name, cut_off)
        check_resolving(name, changed)


ODD_VALUES = [
    *(None, True, 0, 2**31, 2**63, 12.0, 0.5, np.int64(7), np.float32(2), uuid.UUID(int=5), b"\xff"),
    *("", "007", " -5\u2003", "9" * 19, "x" * 513, "\ud83d", "drop", [], (1, "a"), {}, {"a": None}, OrderedDict(a=1)),
]


def places_in(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from places_in(value[key])


@pytest.mark.parametrize("body", [EVERY_NEW_FIELD, request(post(1, ancestors=[2]), flags={"age": True})])
def test_a_document_with_any_value_in_any_place(body):
    body = json.loads(json.dumps(body))
    accepted = 0
    for holder, key in list(places_in(body)):
        usual = holder[key]
        for holder[key] in ODD_VALUES:
            accepted += check_document("request", body)
        holder[key] = usual
    assert accepted > 50


@settings(max_examples=1000)
@given(
    st.lists(st.sampled_from([*'{}[]:," \\1-é', '"a"', '"a":', '"\\u0061":', "1e999", "NaN", '"\\ud83d"', "\ufeff"]))
)
@example(['{"a":1,"\\u0061":2}'])
@example(['{"a\\\\":{"b":":","b":1}}'])
def test_json_is_parsed_as_strictly_as_on_the_slower_path(pieces):
    check_json("request", "".join(pieces).encode())


@settings(max_examples=1000)
@given(st.lists(st.text(max_size=3) | st.sampled_from([*"lsS1'_#@+ ./:咖\u0e49\u0e38\u0301🇩🏴\U000e0067", "http://"])))
def test_word_streams(pieces):
    check_words("".join(pieces))


@settings(max_examples=500)
@given(st.lists(st.text(max_size=2) | st.sampled_from([*"abB1\u0430 '#.:%咖啡🍋🅰", "http://", "a.b"]), max_size=12))
def test_the_screen_hides_no_match(pieces):
    check_screen("".join(pieces))


@pytest.mark.tier("test-all")
def test_word_streams_of_every_character():
    assigned = [chr(code) for code in range(sys.maxunicode + 1) if code < 0x3400 or 0xF900 <= code < 0x1FB00]
    for start in range(0, len(assigned), 4):
        check_words("".join(f"#a{character}{character}b か{character}" for character in assigned[start : start + 4]))


def test_what_the_fuzzer_found_and_its_seeds():
    found = [path.read_bytes() for path in (ROOT / "tests/fuzz/found").glob("*")]
    assert all(map(check_input, seeds()))
    for data in found:
        check_input(data)


@functools.cache
def python_twin(module):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("feedsieve.schemas.compiled.COMPILED", False)
        return types.SimpleNamespace(**runpy.run_path(module.__file__))


@given(st.lists(longs), st.lists(longs), st.binary(min_size=8, max_size=8))
def test_id_sets_and_rows(ids, known, bitmap):
    def answers(idsets, rows):
        dense = memoryview(bytes(byte | 0b11011011 for byte in bitmap))
        column = np.array(ids, np.int64)
        results = idsets.among(column, np.array(known, np.int64)), idsets.first_rows(column)
        spans = np.array([start << 32 | start % 3 for start in range(len(ids) - 2)], np.int64)
        texts, codes = idsets.distinct_texts(bytes(one % 2 for one in ids), spans)
        table, backwards = (
            np.array([column[: len(spans)], spans, *np.full((3, len(spans)), 3)]),
            np.arange(len(spans))[::-1].copy(),
        )
        for which, with_places in ((None, True), (backwards % 3 > 0, False)):
            results += rows.gather(table, column, backwards, [(1, True, 5), (0, False, 7)], which, with_places)
        results += (idsets.nearest_roots(column, np.array(known[:2], np.int64), column, np.roll(column, 2)),)
        results += idsets.index_in(column, np.array(known, np.int64)), *rows.flatten(spans, column), codes
        results += rows.take(table, -2, backwards), rows.have_bits(table, 0, backwards, 6)
        results += rows.pick(column, column > 0), rows.pick(column, backwards), rows.pick(column, (column > 0)[::-1])
        results += idsets.repeats(column), rows.all_true(len(ids)), idsets.among(column, np.arange(-300, 300))
        results += (
            idsets.first_holders(np.arange(len(ids)) * 3 % 5, column % 7, 5),
            np.array(ids and rows.longest(column)),
        )
        for which in ((column > 0)[::-1], column % max(len(ids), 1)):
            results += (alive := column % 2 == 0), *(rows.strike(alive, which, column) or ())
        for which in (None, column > 0):
            results += tuple(np.array(one) for part in rows.split(column % 3, column, -column, which) for one in part)
        return [one.tolist() for one in (*results, idsets.in_bitmaps(column, [dense]))] + texts

    compiled = answers(idsets, rows)
    assert compiled == answers(python_twin(idsets), python_twin(rows))
    assert compiled[:2] == [[one != 0 and one in known for one in ids], [ids.index(one) for one in ids]]


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda table, ids: rows.take(table, 3, ids), IndexError),
        (lambda table, ids: rows.take(table, 0, ids + 1), IndexError),
        (lambda table, ids: rows.have_bits(table, 0, ids - 1, 1), IndexError),
        (lambda table, ids: rows.gather(table, ids, ids + 1, [(0, False, 0)], None, True), IndexError),
        (lambda table, ids: rows.gather(table, ids, ids, [(1, True, 0)], None, True), IndexError),
        (lambda table, ids: rows.gather(table, ids, ids, [], np.ones(4, bool), True), ValueError),
        (lambda table, ids: rows.strike(np.ones(2, bool), ids), IndexError),
        (lambda table, ids: rows.strike(np.ones(3, bool), ids, ids[:2]), ValueError),
        (lambda table, ids: idsets.first_holders(ids, ids, 2), IndexError),
        (lambda table, ids: rows.pick(ids, ids + 1), IndexError),
        (lambda table, ids: rows.split(ids, ids, ids[:2]), ValueError),
        (lambda table, ids: rows.flatten(table[1], ids), IndexError),
        (lambda table, ids: rows.pick(ids, np.ones(4, bool)), IndexError),
        (lambda table, ids: rows.strike(np.ones(3, bool), np.ones(4, bool)), ValueError),
        (lambda table, ids: rows.take(ids, 0, ids), TypeError),
        (lambda table, ids: idsets.among(ids[::-1], ids), TypeError),
        (lambda table, ids: idsets.first_rows(ids.astype(np.int32)), TypeError),
        (lambda table, ids: idsets.index_in(ids, None), TypeError),
    ],
)
def test_compiled_code_reads_nothing_outside_its_arrays(call, error):
    with pytest.raises(error):
        call(np.arange(9).reshape(3, 3), np.arange(3))
