"""An X archive's lists, and what `feedsieve import` says of a file that is given to the wrong option."""

import json

import pytest
from click.testing import CliRunner

from feedsieve.cli.main import main
from tests.importing import run_import, saved_as, served
from tests.support import json_lines
from tests.unit.test_import_bluesky_lists import BOB, label, records
from tests.unit.test_import_mastodon_lists import ADMINS, ANN, BLOCKS, OTHERS, POSTS, created, outbox


def script(name, key, *ids):
    entries = [
        {key: {"accountId": str(one), "userLink": f"https://twitter.com/intent/user?user_id={one}"}} for one in ids
    ]
    return f"window.YTD.{name}.part0 = {json.dumps(entries, indent=2)}"


def test_an_x_archives_lists(tmp_path):
    big = 1_400_000_000_000_000_001
    options = []
    for name, key, ids in (("block", "blocking", [big]), ("mute", "muting", [2]), ("following", "following", [3])):
        options += ["--viewer", saved_as(tmp_path, f"{name}.js", script(name, key, *ids).encode("utf-16"))]
    authors = [{"id_str": str(one), "protected": one in (3, 4)} for one in (big, big - 1, 2, 3, 4)]
    time = "Tue Jun 01 12:00:00 +0000 2021"
    posts = [{"id_str": str(n), "text": "hi", "created_at": time, "user": one} for n, one in enumerate(authors, 1)]
    result = run_import(tmp_path, "--user-id", "7", *options, posts=posts)
    assert (result.exit_code, result.stderr, set(served(result))) == (0, "", {"2", "4"})


def test_a_part_of_an_archives_list_names_the_others(tmp_path):
    first, second = (saved_as(tmp_path, f"block{part}.js", script("block", "blocking", 1)) for part in ("", "-part1"))
    assert "give block-part1.js too" in run_import(tmp_path, "--viewer", first).stderr
    assert run_import(tmp_path, "--viewer", first, "--viewer", second).stderr == ""


@pytest.mark.tier("test")
def test_a_long_list_is_no_bomb_but_one_that_repeats_itself_is(tmp_path):
    result = run_import(tmp_path, "--viewer", saved_as(tmp_path, "a", script("block", "blocking", *range(1, 25_001))))
    assert (result.exit_code, len(json_lines(result.stdout)[0]["user_features"]["blocked_user_ids"])) == (0, 25_000)
    result = run_import(tmp_path, "--viewer", saved_as(tmp_path, "a", script("block", "blocking", *[1] * 25_000)))
    assert (result.exit_code, "giving up" in result.stderr) == (1, True)


OPTIONS = {"FILE": ["--user-id", "7"], "--viewer": ["--viewer"], "--labels": ["--labels"]}
OPTIONS["--server-blocks"] = ["--server-blocks"]
FILES = {
    "an administrator's domain blocks; give the file to --server-blocks": [OTHERS * 3, ADMINS],
    "a list of servers; give the file to --viewer or --server-blocks": ["a.example\nb.example\n", ["a.example"] * 2],
    "Mastodon's exported accounts; give the file to --viewer": [BLOCKS],
    "Mastodon's statuses; give the file to `feedsieve import` as FILE": [POSTS],
    "outbox; give the file to `feedsieve import` as FILE": [outbox(created(1), created(2))],
    "blocks, mutes or follows; give the file to --viewer": [script("mute", "muting", 1, 2), {"blocks": []}],
    "Bluesky's labels; give the file to --labels": [{"labels": [label(BOB, "spam")]}],
    "the X API's list of accounts": [{"data": [{"id": "1", "username": "ann"}] * 2}],
    "a part of an X archive other than": [script("follower", "follower", 1, 2)],
    "Bluesky's records of another kind": [records("feed.like", {}, {})],
    "Mastodon's lists.csv": ["Friends,ann@a.example\nFriends,bob@a.example\n"],
    "Mastodon's bookmarks.csv": ["https://a.example/users/ann/statuses/1\n" * 2],
    "a zip archive or a workbook": [b"PK\x03\x04\xff\x00"],
    "a web page": ["<!DOCTYPE html>\n<p>a.example</p>\n"],
}


@pytest.mark.parametrize("said", FILES)
def test_a_file_of_the_wrong_kind_gets_one_line(tmp_path, said):
    for content in FILES[said]:
        for option in (one for name, one in OPTIONS.items() if name not in said):
            result = run_import(tmp_path, *option, saved_as(tmp_path, "file", content))
            assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
            assert "this seems to be" in result.stderr
            assert said in result.stderr


@pytest.mark.parametrize("option", OPTIONS.values())
@pytest.mark.parametrize(
    "content", [[{"id": "1", "title": "Friends"}] * 1500, "name,age\nAnn,7\nBob,8\n"], ids=["JSON", "CSV"]
)
def test_a_file_of_no_known_kind_gets_one_line(tmp_path, option, content):
    result = run_import(tmp_path, *option, saved_as(tmp_path, "file", content))
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)


@pytest.mark.parametrize("name", ["accounts.json", "followers.json"])
def test_a_bare_list_of_accounts_is_not_guessed_at(tmp_path, name):
    result = run_import(tmp_path, "--viewer", saved_as(tmp_path, name, [ANN, ANN]))
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "blocks=FILE, mutes=FILE or follows=FILE" in result.stderr


def test_filter_says_once_that_a_file_must_be_imported(tmp_path):
    result = CliRunner().invoke(main, ["filter", saved_as(tmp_path, "file", OTHERS)])
    assert (result.exit_code, result.stderr.count("\n"), "run `feedsieve import`" in result.stderr) == (1, 1, True)


def test_options_that_do_not_go_together(tmp_path):
    path = saved_as(tmp_path, "file", [])
    for options in (["--send-labels"], ["--labels", path, "--viewer", path], ["--server-blocks", path, path]):
        assert run_import(tmp_path, *options).exit_code == 2
