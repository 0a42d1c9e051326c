"""X gives each version of an edited post its own id, and each of its formats lists them in another place."""

import pytest

from tests.importing import by_id, run_import, served

FIRST, SECOND, LAST, OTHER = (str(1_700_000_000_000_000_001 + n) for n in range(4))
TIME = "2023-09-08T04:00:00.000Z"


def v2(post_id, ids=(), **fields):
    history = {"edit_history_tweet_ids": list(ids) or [post_id]}
    return {"id": post_id, "text": f"text {post_id}", "author_id": "1", "created_at": TIME, **history, **fields}


def v1(post_id, **fields):
    return {"id_str": post_id, "full_text": f"text {post_id}", "user": {"id_str": "1"}, "created_at": TIME, **fields}


def control(post_id, ids, initial, name):
    return {"initial": {name: ids}} if post_id == FIRST else {"edit": {initial: {name: ids}}}


FORMATS = {
    "v2": lambda one, ids: {"data": [v2(one, ids)]},
    "v2 stream": lambda one, ids: {"data": v2(one, ids)},
    "twarc": v2,
    "v1.1 enterprise": lambda one, ids: v1(one, edit_history={"initial_tweet_id": FIRST, "edit_tweet_ids": ids}),
    "v1.1": lambda one, ids: v1(one, ext_edit_control=control(one, ids, "edit_control_initial", "edit_tweet_ids")),
    "archive": lambda one, ids: {"tweet": v1(one, edit_info=control(one, ids, "editControlInitial", "editTweetIds"))},
}


@pytest.fixture
def run(tmp_path):
    return lambda *posts, **variables: run_import(tmp_path, "--user-id", "7", posts=posts, **variables)


@pytest.mark.parametrize("order", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("name", FORMATS)
def test_only_the_last_version_stands(run, name, order):
    ids = [FIRST, SECOND, LAST]
    result = run(*[FORMATS[name](one, ids[:count]) for count, one in enumerate(ids, 1)][::order])
    assert (result.exit_code, list(by_id(result)), list(served(result))) == (0, [LAST], [LAST])
    assert "2 of 3 posts: left out" in result.stderr


@pytest.mark.parametrize("name", FORMATS)
def test_a_version_that_names_a_later_one_is_left_out(run, name):
    assert list(by_id(run(FORMATS[name](FIRST, [FIRST, LAST]), v2(OTHER)))) == [OTHER]


def test_a_newer_version_in_an_earlier_request_counts(run):
    assert list(by_id(run(v2(LAST, [FIRST, LAST]), v2(FIRST), FEEDSIEVE_LIMITS_CANDIDATES="1"))) == [LAST]


def test_a_repost_shows_the_last_version_and_a_quote_the_one_it_quoted(run):
    def showing(post_id, kind):
        post = v2(post_id, author_id="2", referenced_tweets=[{"type": kind, "id": FIRST}])
        return {"data": post, "includes": {"tweets": [v2(FIRST, [FIRST, LAST], attachments={"media_keys": ["m"]})]}}

    posts = by_id(run(showing("5", "retweeted"), showing("6", "quoted"), v2(LAST, [FIRST, LAST])))
    assert (posts["5"]["retweeted_tweet_id"], posts["5"]["text"]) == (LAST, f"text {LAST}")
    assert ("has_media" in posts["5"], posts["6"]["quoted_text"]) == (False, f"text {FIRST}")
    assert list(by_id(run(showing("5", "retweeted"), showing("6", "quoted")))) == ["6"]


EDIT = {"tweet_edit": {"initial_tweet_id": FIRST, "edit_tweet_ids": [FIRST, LAST]}}


@pytest.mark.parametrize(
    ("notices", "shown"),
    [
        ([EDIT], [LAST]),
        ([{"data": EDIT}], [LAST]),
        ([EDIT, {"delete": {"status": {"id_str": FIRST}}}], []),
        ([{"data": {"delete": {"tweet": {"id": FIRST, "author_id": "1"}}}}], [LAST]),
        ([{"data": {"withheld": {"tweet": {"id": LAST}, "withheld_in_countries": ["XY"]}}}], [FIRST]),
        ([{"data": {"user_withheld": {"user": {"id": "1"}, "withheld_in_countries": ["XX"]}}}], []),
    ],
)
def test_a_streams_notices(run, notices, shown):
    result = run(v1(FIRST), v1(LAST), *notices)
    assert (result.exit_code, list(served(result))) == (0, shown)


@pytest.mark.parametrize("history", [FIRST, [1.7e18, LAST], [str(n) for n in range(101)]])
def test_a_bad_history_is_named_and_costs_only_its_post(run, history):
    result = run({"data": [v2(LAST, edit_history_tweet_ids=history), v2(OTHER)]})
    assert (result.exit_code, list(by_id(result))) == (1, [OTHER])
    assert "post 1: edit_history_tweet_ids: expected" in result.stderr
