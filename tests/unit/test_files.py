"""`feedsieve filter` and `compare`, on files as people save them."""

import gzip
import io
import json

import fastavro
import pytest
from click.testing import CliRunner

from feedsieve.cli.main import main
from feedsieve.schemas.catalog import our_schema
from feedsieve.schemas.wire.json_records import record_from_json, record_to_json
from tests.support import HOUR, NOW, cli, ids, json_lines, post, request

REQUESTS = [
    request(
        post(2**60 + 1, text="Crème 🍋", score=1.0), post(2, text="thé"), user_features={"muted_keywords": ["thé"]}
    ),
    request(3),
]
LINES = "".join(json.dumps(one, ensure_ascii=False) + "\n" for one in REQUESTS)


def container(codec):
    file = io.BytesIO()
    fastavro.writer(file, our_schema("request").parsed, [record_from_json("request", one) for one in REQUESTS], codec)
    return file.getvalue()


FORMS = {
    **{name: LINES.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"Avro, {codec}": container(codec) for codec in ("null", "deflate", "bzip2", "xz", "snappy")},
    "CRLF and blank lines": ("\n \n" + LINES.replace("\n", "\r\n\r\n")).encode(),
    "no last newline": LINES.strip().encode(),
    "an array": json.dumps(REQUESTS).encode(),
    "an indented array": json.dumps(REQUESTS, indent=2).encode(),
    "indented, one after another": "\n".join(json.dumps(one, indent="\t") for one in REQUESTS).encode(),
    "joined files with marks": b"".join(line.encode("utf-8-sig") for line in LINES.splitlines(keepends=True)),
    "ids as strings": json.dumps(record_to_json(REQUESTS)).encode(),
    "gzip": gzip.compress(LINES.encode("utf-16")),
    "gzipped Avro": gzip.compress(container("null")),
}


@pytest.fixture
def run(tmp_path):
    def invoke(data, *arguments, command="filter"):
        (tmp_path / "input").write_bytes(data)
        return CliRunner().invoke(
            main, [command, str(tmp_path / "input"), *map(str, arguments)], catch_exceptions=False
        )

    return invoke


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(run, form):
    result = run(FORMS[form], "--json")
    assert (result.exit_code, result.stderr) == (0, "")
    assert [[one["tweet_id"] for one in feed["posts"]] for feed in json_lines(result.stdout)] == [
        [str(2**60 + 1)],
        ["3"],
    ]


def test_a_large_array_on_one_line_is_read_in_pieces(run):
    many = [request(post(n, payload="x" * 100_000)) for n in range(1, 121)]
    assert [ids(feed) for feed in json_lines(run(json.dumps(many).encode(), "--json").stdout)] == [
        [n] for n in range(1, 121)
    ]


GOOD = json.dumps(request(1)).encode()
INDENTED = json.dumps([request(1), request(2, requested_at_ms="oops"), request(1)], indent=2).encode()


@pytest.mark.parametrize(
    ("data", "error"),
    [
        (b"%b\n%b\n%b" % (GOOD, GOOD[:-30], GOOD), "line 2: invalid or cut-off JSON"),
        (b'%b\n{"candidates": [\n%b' % (GOOD, GOOD), "line 2: invalid or cut-off JSON"),
        (b"%b\nnot json\n%b" % (GOOD, GOOD), "line 2: invalid or cut-off JSON"),
        (b"%b\n%b\n%b" % (GOOD, GOOD.replace(b"post", b"caf\xe9"), GOOD), "line 2: the text is not valid UTF-8"),
        (
            b"%b\r\n\r\n%b\r\n%b" % (GOOD, GOOD.replace(b"text", b"txet"), GOOD),
            "line 3: candidates[0]: unknown field 'txet'",
        ),
        (b'%b\n{"data": []}\n%b' % (GOOD, GOOD), "line 2: this seems to be an answer of the X API; run"),
        (INDENTED, "line 16, item 2: requested_at_ms: expected a whole number"),
        (INDENTED.replace(b'"oops"', b"oops"), "line 16, item 2: invalid or cut-off JSON at line 19"),
        (b"[%b, %b" % (GOOD, GOOD), "its array is not closed"),
        (gzip.compress(b"%b\n%b\n" % (GOOD, GOOD))[:-6], "gzip data is cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_line_is_named_and_the_good_ones_are_done(run, data, error):
    result = run(data, "--json")
    assert [ids(feed) for feed in json_lines(result.stdout)] == [[1], [1]]
    assert result.exit_code == 1
    assert error in result.stderr
    assert result.stderr.count("\n") == 1


CONTAINER = container("null")
SYNC = CONTAINER[-16:]
ENDLESS = {
    "empty arrays": (b"", b"[]", "20,000 pieces in a row"),
    "assignments": (b"", b"window.YTD.tweets.part0 = [];\n", "20,000 pieces in a row"),
    "empty Avro blocks": (CONTAINER[: CONTAINER.index(SYNC) + 16], b"\0\0" + SYNC, "20,000 pieces in a row"),
    "bad records between empty arrays": (b"", b"[]{}\n", "1,000 bad records in a row"),
    "large bad records": (b"", b'{"x": "%b"}\n' % (b"x" * 2**22), "bytes with no record"),
}


@pytest.mark.parametrize("name", ENDLESS)
@pytest.mark.tier("test")
def test_input_that_never_gives_a_record_is_given_up(run, name):
    start, piece, error = ENDLESS[name]
    result = run(gzip.compress(start) + gzip.compress(piece * (2**20 // len(piece) + 1)) * 1000)
    assert (result.exit_code, result.stdout) == (1, "")
    assert error in result.stderr.splitlines()[-1]


def test_each_record_earns_more_patience(run):
    result = run((b"[]" * 8000 + GOOD) * 3, "--json")
    assert (result.exit_code, len(json_lines(result.stdout))) == (0, 3)


@pytest.mark.tier("test")
def test_standard_input_and_the_shape_of_the_output():
    body = request(post(1, payload_base64="/w=="), post(2, author_id=9), request_id="r")
    (feed,) = json_lines(cli("filter", "-", "--json", stdin=json.dumps(body)).stdout)
    assert feed["posts"] == [
        {"tweet_id": "1", "author_id": "101", "score": -1.0, "payload_base64": "/w==", "warning": None, "warnings": []}
    ]
    assert feed["removed"] == [{"tweet_id": "2", "filter": "self_tweet", "reason": "the viewer wrote it"}]


def test_text_stays_text_in_the_terminal(run):
    hostile = "\x1b]0;x\x07[red]\x9b2J\u202e:smile:"
    body = request(
        post(1, text=hostile, visibility_reason={"kind": "\x1b[1m", "action": "interstitial"}), request_id="\x1b[2J"
    )
    result = run(f"{json.dumps(body)}\n{json.dumps({hostile: 1})}".encode())
    assert r"\x1b]0;x\x07[red]\x9b2J\u202e:smile:" in result.stdout
    assert (result.stdout + result.stderr).replace("\n", "").isprintable()


def test_compare_shows_what_changes_filter_by_filter(run, tmp_path):
    (tmp_path / "a.toml").write_text("")
    (tmp_path / "b.toml").write_text("[filters.age]\nmax_age_hours = 2\n[filters.self_tweet]\nenabled = false")
    data = json.dumps([request(post(1, created_at_ms=NOW - 3 * HOUR), post(2, author_id=9), 3), request(4)]).encode()
    configs = ["--config", tmp_path / "a.toml", "--config", tmp_path / "b.toml"]

    first, second = json_lines(run(data, *configs, "--json", command="compare").stdout)
    assert (first["a_tweet_ids"], first["b_tweet_ids"], second["changes"]) == (["1", "3"], ["2", "3"], [])
    assert [(one["tweet_id"], one["a"], one["b"]) for one in first["changes"]] == [
        ("2", "self_tweet", "served"),
        ("1", "served", "age"),
    ]
    table = run(data, *configs, command="compare").stdout
    assert "1 of 2 feeds change" in table
    assert ["age", "0", "1", "+1"] in [line.split() for line in table.splitlines()]
    assert run(data, *configs[:2], command="compare").exit_code == 2
