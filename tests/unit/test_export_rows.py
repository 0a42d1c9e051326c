"""The lines of `feedsieve export`, and the choice of records."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from feedsieve.cli.commands.export import _Export
from feedsieve.cli.main import main
from feedsieve.sandbox import InMemoryPipeline
from feedsieve.schemas.catalog import definition, field_types, versions_of
from feedsieve.schemas.wire.json_lines import as_row, row_as_line
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.kafka.period import Message
from feedsieve.streams.kafka.reader import Reader
from feedsieve.streams.kafka.repeats import Repeats
from tests.support import NOW, post, request, settings_with
from tests.writers import EVERY_NEW_FIELD

SETTINGS = settings_with()
CODEC = build_codec(SETTINGS)


def exported(message, settings=SETTINGS):
    return _Export(settings, "candidates", None)._request_line(CODEC, Message("", NOW, message))


@pytest.mark.parametrize("version", versions_of("feed"))
def test_a_feed_of_any_version_has_the_keys_of_the_latest(version):
    golden = (Path(__file__).parent.parent / f"formats/v{version}/feed.avro").read_bytes()
    row = json.loads(row_as_line(as_row("feed", CODEC.decode_stored("feed", golden, in_columns=False))))
    fields = field_types(definition("feed"))
    assert list(row) == list(fields)
    assert list(row["posts"][0]) == [*field_types(fields["posts"]["items"]), "payload_base64"]
    assert {type(row["user_id"]), *(type(one["tweet_id"]) for one in row["posts"])} == {str}


@pytest.mark.parametrize(
    "document", [EVERY_NEW_FIELD, request(post(1, text="\x9b2J \u202e 🍋", payload=b"\xff\x00"), user_id="007")]
)
def test_an_exported_request_is_the_same_message_again(document):
    line = exported(message := CODEC.encode_document("request", document)[0])
    assert line.isascii()
    assert CODEC.encode_document("request", json.loads(line))[0] == message


def test_a_request_that_its_nulls_would_make_too_large_goes_without_them():
    message = CODEC.encode_document("request", request(*range(1, 201)))[0]
    line = exported(message, settings_with(limits={"message_bytes": 2**16}))
    assert len(line) < 2**16 < len(exported(message))
    assert CODEC.encode_document("request", json.loads(line))[0] == message


@pytest.mark.tier("test")
def test_duckdb_with_no_options_finds_an_arm_that_began_after_its_sample(tmp_path):
    import duckdb  # here, so that the quick tests do not wait for it to load

    settings = settings_with(decisions={"enabled": True}, profiles={"trial": {}})
    pipeline = InMemoryPipeline(settings)

    def line_of(document):
        message = Message("", NOW, CODEC.encode("decision", pipeline.run(document).decision))
        return _Export(settings, "decisions", None)._line(CODEC, message)

    late = request(post(1) | {"tweet_id": "at://1"}, user_id="did:plc:me", profile="trial")
    (path := tmp_path / "decisions.jsonl").write_bytes(
        line_of(request(2**60, post(2, author_id=9))) * 30_000 + line_of(late)
    )
    query = f"SELECT profile, user_id, posts[1].tweet_id, count(*) FROM read_json('{path}') GROUP BY ALL ORDER BY 1"
    assert duckdb.sql(query).fetchall() == [("", "9", str(2**60), 30_000), ("trial", "did:plc:me", "at://1", 1)]


def test_repeats_are_known_for_at_least_a_generation_and_then_forgotten():
    repeats = Repeats(generation=10)
    assert not any(repeats.is_repeat(7, str(number)) for number in range(25))
    assert all(repeats.is_repeat("007", str(number)) for number in range(15, 25))
    assert [repeats.is_repeat(7, "24", 2), repeats.is_repeat(8, "24"), repeats.is_repeat(7, "0")] == [False] * 3
    assert repeats.count == 10


@pytest.mark.parametrize(
    ("count", "starts"), [(10, {"a": 97, "b": 5, "c": 83}), (1, {"a": 100, "b": 5, "c": 89}), (500, None)]
)
def test_the_newest_records_are_shared_out_among_the_partitions(count, starts):
    whole = {"a": 70, "b": 5, "c": 20}
    reader = Reader(None, whole, {"a": 100, "b": 5, "c": 90})
    reader.keep_newest(count)
    assert (reader.size, reader._starts) == (min(count, 100), starts or whole)


@pytest.mark.parametrize(
    ("period", "complaint"),
    [
        ([], "Missing option '--since'"),
        (["--since", "yesterday"], "expected an age such as"),
        (["--since", "2999-01-01"], "--since is in the future"),
        (["--since", "1h", "--until", "2h"], "--until must be later"),
    ],
)
def test_a_wrong_period_is_refused_before_anything_connects(period, complaint, monkeypatch):
    monkeypatch.setattr("feedsieve.cli.commands.export.open_period", None)
    result = CliRunner().invoke(main, ["export", "feeds", *period])
    assert (result.exit_code, complaint in result.stderr) == (2, True)
