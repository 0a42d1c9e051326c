import struct
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from feedsieve.schemas import general, idsets
from feedsieve.schemas.catalog import KINDS, definition
from feedsieve.schemas.compiled import COMPILED
from tests.fuzz.oracles import check_input, check_scan, check_screen, check_words, seeds
from tests.support import ROOT

long = general.Plan("long").write
longs = st.integers(-(2**63), 2**63 - 1) | st.integers(-3, 3)


def blocks(items):
    """An array or a map in several blocks, some with a negative count and a size."""

    def encode(block):
        body, with_size = b"".join(block[0]), block[1]
        return (long(-len(block[0])) + long(len(body)) if with_size else long(len(block[0]))) + body

    block = st.tuples(st.lists(items, min_size=1, max_size=2), st.booleans()).map(encode)
    return st.lists(block, max_size=3).map(lambda encoded: b"".join(encoded) + b"\0")


def encodings(schema):
    """Every legal way to write a value of this schema."""
    if isinstance(schema, list):
        return st.just(b"\0") | encodings(schema[1]).map(lambda value: b"\2" + value)
    if isinstance(schema, str):
        sized = (
            st.binary(max_size=9)
            if schema == "bytes"
            else (st.text(max_size=12) | st.text(" \x1c\u2003")).map(str.encode)
        )
        return {
            "long": longs.map(long),
            "int": st.integers(-(2**31), 2**31 - 1).map(long),
            "boolean": st.sampled_from([b"\0", b"\1"]),
            "double": st.floats().map(lambda value: struct.pack("<d", value)),
        }.get(schema, sized.map(lambda value: long(len(value)) + value))
    if schema["type"] == "record":
        return st.tuples(*(encodings(field["type"]) for field in schema["fields"])).map(b"".join)
    if schema["type"] == "enum":
        return st.integers(0, len(schema["symbols"]) - 1).map(long)
    if schema["type"] == "map":
        return blocks(st.tuples(encodings("string"), encodings(schema["values"])).map(b"".join))
    return blocks(encodings(schema["items"]))


ENCODINGS = {kind: encodings(definition(kind)) for kind in KINDS}


def test_the_tests_run_on_the_compiled_path():
    assert COMPILED


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=80)
@given(data=st.data())
def test_the_scan_equals_fastavro(kind, data):
    assert check_scan(kind, data.draw(ENCODINGS[kind]))


@settings(max_examples=60)
@given(ENCODINGS["request"], st.integers(0, 255))
def test_cut_off_and_damaged_requests(message, byte):
    for at in range(0, len(message), max(1, len(message) // 60)):
        assert not check_scan("request", message[:at])
        check_scan("request", message[:at] + bytes([byte]) + message[at + 1 :])


@settings(max_examples=1000)
@given(st.lists(st.text(max_size=3) | st.sampled_from([*"ls'_#@+ ./:咖\u0e49\u0e38\u0301🇩🏴\U000e0067", "http://"])))
def test_word_streams(pieces):
    check_words("".join(pieces))


@settings(max_examples=500)
@given(st.lists(st.text(max_size=2) | st.sampled_from([*"ab '#.:咖啡🍋", "http://", "a.b"]), max_size=12))
def test_the_screen_hides_no_match(pieces):
    check_screen("".join(pieces))


def test_word_streams_of_every_character():
    assigned = [chr(code) for code in range(sys.maxunicode + 1) if code < 0x3400 or 0xF900 <= code < 0x1FB00]
    for start in range(0, len(assigned), 4):
        check_words("".join(f"a{character}{character} か{character}" for character in assigned[start : start + 4]))


def test_what_the_fuzzer_found_and_its_seeds():
    found = [path.read_bytes() for path in (ROOT / "tests/fuzz/found").glob("*")]
    assert all(map(check_input, seeds()))
    for data in found:
        check_input(data)


@given(st.lists(longs), st.lists(longs), st.binary(min_size=8, max_size=8))
def test_id_sets(ids, known, bitmap):
    def answers():
        dense = memoryview(bytes(byte | 0b11011011 for byte in bitmap))
        column = np.array(ids, np.int64)
        results = idsets.among(column, np.array(known, np.int64)), idsets.first_rows(column)
        return [one.tolist() for one in (*results, idsets.in_bitmaps(column, [dense]))]

    compiled = answers()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(idsets, "COMPILED", False)
        assert compiled == answers()
    assert compiled[:2] == [[one != 0 and one in known for one in ids], [ids.index(one) for one in ids]]
