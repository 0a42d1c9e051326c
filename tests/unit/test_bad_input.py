"""What each kind of bad message gives."""

import gzip
import io
import json
import resource
import subprocess
import sys

import fastavro
import pytest

from feedsieve.schemas import BadInputError
from feedsieve.schemas.catalog import our_schema
from feedsieve.schemas.wire import slow_scan
from feedsieve.schemas.wire.json_records import record_from_json
from feedsieve.streams.codecs import build_codec
from tests.support import ROOT, cli, ids, json_lines, post, request, settings_with

CODEC = build_codec(settings_with())
long = slow_scan.Plan("long").write
# A request up to its candidates: the id "r", viewer 9, and nine nulls.
HEAD = our_schema("request").header + b"\2r" + long(9) + bytes(9)


def avro(body):
    return CODEC.encode("request", record_from_json("request", body))


def as_json(*posts, **fields):
    return json.dumps(request(*posts, **fields)).encode()


def mutes(words):
    return {"user_features": {"muted_keywords": words}}


def rules(*given):
    return {"user_features": {"rules": given}}


REFUSED = {
    "a count of billions": (lambda: HEAD + long(2**40), "1,099,511,627,776 is over the limit of 20,000"),
    "a negative count of billions": (lambda: HEAD + long(-(2**40)) + long(1), "limits.candidates"),
    "the least count": (lambda: HEAD + long(-(2**63)), "out of range"),
    "a text of gigabytes": (lambda: HEAD + b"\2\2\0\2" + long(2**33), "claims 8,589,934,592 bytes"),
    "a negative length": (lambda: HEAD + b"\2\2\0\2" + long(-5), "claims -5 bytes"),
    "an id list of billions": (lambda: HEAD[:15] + b"\2" + long(2**33), r"seen_ids.*limits\.list_ids"),
    "an endless number": (lambda: HEAD + b"\xff" * 11, "outside 64 bits"),
    "cut off": (lambda: avro(request(1))[:-9], "cut off"),
    "cut off in the header": (lambda: HEAD[:5], "cut off"),
    "left-over bytes": (lambda: avro(request(1)) + b"\0", "left over"),
    "invalid UTF-8": (lambda: avro(request(1)).replace(b"post", b"po\xff\xfe"), r"\[0\]\.text is not valid UTF-8"),
    "an encoded surrogate": (lambda: avro(request(1)).replace(b"post", b"p\xed\xa0\x80"), "not valid UTF-8"),
    "an unknown schema": (lambda: b"\xc3\x01" + bytes(9), "unknown schema 0000000000000000"),
    "a registry id with no registry": (lambda: b"\0\0\0\0\7", "unknown schema id 7"),
    "another record": (
        lambda: CODEC.encode("impressions", {"user_id": 1, "tweet_ids": []}),
        "expected a feedsieve.Request",
    ),
    "an empty value": (lambda: b"", "has no value"),
    "gzip": (lambda: gzip.compress(as_json(1)), "is not JSON"),
    "too large": (lambda: avro(request(post(1, payload=bytes(2**23)))), "limits.message_bytes"),
    "too many candidates": (lambda: as_json(*[{"tweet_id": 1}] * 20_001), "candidates: 20,001 is over"),
    "too long a text": (lambda: as_json(1, post(2, quoted_text="é" * 32_769)), r"candidates\[1\].quoted_text: 65,538"),
    "too many mutes": (lambda: as_json(1, **mutes(["a"] * 1001)), "limits.muted_words"),
    "too long a mute": (lambda: as_json(1, **mutes(["a" * 201])), "limits.muted_word_chars"),
    "too many ids": (
        lambda: as_json(1, user_features={"blocked_user_ids": [1] * 200_001}),
        "blocked_user_ids: 200,001",
    ),
    "too many ancestors": (lambda: as_json(post(1, ancestors=[1] * 1001)), "limits.post_list_items"),
    "deep JSON": (lambda: b"[" * 33 + b"]" * 33, "JSON nesting: 33 is over"),
    "very deep JSON": (lambda: b'{"a":' * 10**6, "limits.json_depth"),
    "JSON that is not UTF-8": (lambda: as_json(1).replace(b"post", b"\xe9"), "not valid UTF-8"),
    "a lone surrogate in an id": (lambda: as_json(1, request_id="\ud800"), "request_id: .*lone surrogate"),
    "a null id": (lambda: as_json(1, user_id=None), "user_id is required"),
    "a null candidate": (lambda: as_json(None), r"candidates\[0\]: expected an object, found null"),
    "a float id": (lambda: as_json(post(1, author_id=1.5e18)), r"candidates\[0\].author_id: 1.5e\+18 is a float"),
    "a boolean id": (lambda: as_json(1, user_id=True), "found a boolean"),
    "an id past 64 bits": (lambda: as_json(1, seen_ids=[1, 2**63]), r"seen_ids\[1\]: .*outside 64 bits"),
    "an empty id": (lambda: as_json(post(1, author_id="")), r"candidates\[0\].author_id: .*1 to 512 bytes, not 0"),
    "too long an id": (lambda: as_json(1, seen_ids=["é" * 257]), r"seen_ids\[0\]: .*1 to 512 bytes, not 514"),
    "too long an id in Avro": (
        lambda: CODEC.encode("request", request(post(1, ancestors=["a" * 513])), at_least=2),
        "ancestors: .*1 to 512 bytes, not 513",
    ),
    "a time in microseconds": (lambda: as_json(post(1, created_at_ms=1790 * 10**12)), "looks like microseconds"),
    "a limit of 0": (lambda: as_json(1, limit=0), "limit: must be from 1 to 500"),
    "a limit of 501": (lambda: as_json(1, limit=501), "limit: must be from 1 to 500"),
    "a list as an attribute": (
        lambda: as_json(post(1, attributes={"shop": [1]})),
        r"candidates\[0\].attributes.shop: expected a string, a number or a boolean, found a list",
    ),
    "too many tags": (lambda: as_json(post(1, tags=["a"] * 1001)), r"\[0\].tags: 1,001 is over"),
    "too many attributes": (
        lambda: as_json(post(1, attributes=dict.fromkeys(map(str, range(1001)), 1))),
        r"\[0\].attributes: 1,001 is over",
    ),
    "too long an alt text": (lambda: as_json(1, post(2, other_texts=["", "a" * 65_537])), r"\[1\].other_texts: 65,537"),
    "a rule with no condition": (
        lambda: as_json(1, **rules({"name": "r", "words": []})),
        r"rules\[0\]: it has no cond",
    ),
    "a rule with no name": (lambda: as_json(1, **rules({"words": ["a"]})), r"rules\[0\]: name is required"),
    "a rule with a blank name": (lambda: as_json(1, **rules({"name": " ", "words": ["a"]})), "name: must have 1 to"),
    "a blank tag in a rule": (
        lambda: as_json(1, **rules({"name": "r", "unless_tags": [" "]})),
        "a word or a tag is blank",
    ),
    "a typo in a rule": (lambda: as_json(1, **rules({"name": "r", "word": ["a"]})), "did you mean 'words'"),
    "a rule that ends in seconds": (
        lambda: as_json(1, **rules({"name": "r", "words": ["a"], "expires_at_ms": 1790000000})),
        "expires_at_ms: .*seconds",
    ),
    "too many rules": (
        lambda: as_json(1, **rules(*[{"name": "r", "tags": ["a"]}] * 201)),
        "201 is over the limit of 200",
    ),
    "too many words in rules": (
        lambda: as_json(1, **rules(*[{"name": "r", "words": ["a"] * 501}] * 2)),
        "1,002 is over",
    ),
    "an id of a million digits": (lambda: b'{"user_id": ' + b"9" * 10**6 + b"}", "outside 64 bits"),
    "a time in seconds": (lambda: as_json(1, requested_at_ms=1790000000), "requested_at_ms: .*looks like seconds"),
    "a post's time in seconds": (
        lambda: as_json(1, post(2, created_at_ms=1790000000)),
        r"\[1\].created_at_ms: .*seconds",
    ),
    "a country's name": (lambda: as_json(1, country_code="Germany"), "country_code: expected two letters"),
    "an empty request id": (lambda: as_json(1, request_id=""), "request_id: must have 1 to 256"),
    "a typo": (lambda: as_json(1, user_features={"blocked_users_ids": [1]}), "did you mean 'blocked_user_ids'"),
    "a field out of place": (lambda: as_json(1, blocked_user_ids=[1]), "unknown field 'blocked_user_ids'"),
    "a field given twice": (lambda: b'{"seen_ids": [1], "seen_ids": []}', "'seen_ids' is given twice"),
    "a wrong choice": (lambda: as_json(1, user_features={"sensitive_media": "hidden"}), "did you mean 'hide'"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused(feedsieve_pipeline, name):
    make, error = REFUSED[name]
    with pytest.raises(BadInputError, match=error):
        feedsieve_pipeline.run(make())


def test_input_at_every_limit_passes(feedsieve_pipeline):
    posts = [post(1, text='["' * 32_768), *range(2, 20_001)]
    words = [f"{number:04}" * 50 for number in range(1000)]
    feed = feedsieve_pipeline.run(as_json(*posts, seen_ids=[2] * 200_000, **mutes(words))).feed
    assert (ids(feed)[:2], feed["degraded"]) == ([1, 3], [])


def test_extreme_numbers_and_half_an_emoji_pass(feedsieve_pipeline):
    posts = [
        post(2**63 - 1, author_id="-5\x1f", engagement_count=12.0, text="cut \ud83d", score=1),
        post(2, created_at_ms=2**63 - 1),
        post(1, created_at_ms=-(2**63)),
    ]
    feed = feedsieve_pipeline.run(as_json(*posts, **mutes(["cat"]))).feed
    assert (ids(feed), feed["degraded"]) == ([2**63 - 1], [])


def capped():
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_DATA, (600 * 2**20,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))


def filter_capped(tmp_path, data, **variables):
    (tmp_path / "input").write_bytes(data)
    return cli(
        "filter", tmp_path / "input", "--json", variables={"OPENBLAS_NUM_THREADS": "1", **variables}, preexec_fn=capped
    )


def gigabytes_of(filler, start=b""):
    return gzip.compress(start) + gzip.compress(filler * (2**24 // len(filler))) * 256


def container(codec, body):
    file = io.BytesIO()
    fastavro.writer(file, our_schema("request").parsed, [record_from_json("request", body)], codec)
    return file.getvalue()


BOMBS = {
    "spaces": (lambda: gigabytes_of(b" "), "giving up"),
    "zeros": (lambda: gigabytes_of(b"\0"), "giving up"),
    "one string": (lambda: gigabytes_of(b"a", b'{"request_id": "'), "limits.message_bytes"),
    "empty lists": (lambda: gigabytes_of(b"[],", b'{"candidates": ['), "limits.message_bytes"),
    "small candidates": (lambda: as_json(*[{"tweet_id": 1}] * 480_000), "480,000 is over the limit of 20,000"),
    "brackets": (lambda: gigabytes_of(b"["), "limits.json_depth"),
    "bad lines": (lambda: gigabytes_of(b"{}\n"), "1,000 bad records in a row"),
    "an Avro block": (lambda: container("deflate", request(post(1, payload=bytes(2**27)))), "unpacks to over"),
    "an Avro header": (lambda: b"Obj\1\2" + long(2**40), "claims 1,099,511,627,776 bytes"),
}


@pytest.mark.parametrize("name", BOMBS)
@pytest.mark.tier("test")
def test_a_bomb_is_refused_under_a_cap_on_memory(tmp_path, name):
    make, error = BOMBS[name]
    result = filter_capped(tmp_path, make())
    assert (result.returncode, result.stdout) == (1, "")
    assert error in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.tier("test")
def test_the_slower_path_refuses_the_same():
    script = "import tests.unit.test_bad_input as t; t.capped(); t.refuse_all()"
    result = subprocess.run(
        [sys.executable, "-c", script],
        cwd=ROOT,
        env={"FEEDSIEVE_PURE_PYTHON": "1", "OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
    )
    assert (result.stdout.split(), result.stderr) == ([b"%d" % len(REFUSED)], b"")


def refuse_all():
    refused = 0
    for make, _ in REFUSED.values():
        with pytest.raises(BadInputError):
            CODEC.scan_request(make(), from_producer=True)
        refused += 1
    print(refused)


@pytest.mark.tier("test-all")
def test_many_rules_texts_ancestors_and_labels_finish_under_a_cap(tmp_path):
    """Work for each label of each ancestor, or an object for each rule and text, would pass a cap many times over."""
    labelled = [post(number, labels=["withheld:FR"] * 1000) for number in range(1, 201)]
    replies = [post(number, ancestors=[*range(1, 201)] * 5, other_texts=["a"] * 400) for number in range(201, 701)]
    wordy = [{"name": "r", "words": ["a"], "tags": ["none"]}] * 200
    (feed,) = json_lines(filter_capped(tmp_path, as_json(*replies, *labelled, limit=500, **rules(*wordy))).stdout)
    assert (ids(feed), feed["degraded"]) == (list(range(1, 201)), [])


@pytest.mark.parametrize("pure_python", ["", "1"])
@pytest.mark.tier("test-all")
def test_hostile_texts_and_mutes_finish_under_a_cap(tmp_path, pure_python):
    """Quadratic work on any of these would pass the cap on CPU many times over."""
    units = [
        "a ",
        "a'",
        "#",
        "_",
        "\u0316\u0301",
        "ﷺ",
        "http://",
        "🇩",
        "咖",
        "\U000e0041",
        "ﾞ\u0334",
        "a+",
        "http://a@.",
    ]
    texts = ["x " + unit * (65_000 // len(unit.encode())) for unit in units]
    words = [prefix + "a " * n + "b" for n in range(1, 99) for prefix in ("", "#")] + [
        "a." * 99 + "z",
        "咖" * 199 + "啡",
    ]
    body = request(*(post(n, text=text, quoted_text=text) for n, text in enumerate(texts, 1)), **mutes(words))
    result = filter_capped(tmp_path, json.dumps(body).encode(), FEEDSIEVE_PURE_PYTHON=pure_python)
    (feed,) = json_lines(result.stdout)
    assert (len(feed["posts"]), feed["degraded"]) == (len(units), [])
