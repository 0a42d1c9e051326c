"""`feedsieve import` for X, on made-up responses with the quirks of real ones."""

import gzip
import json

import pytest
from click.testing import CliRunner

from feedsieve.cli.importers.formats import looks_importable
from feedsieve.cli.main import main
from tests.importing import by_id, lines, served
from tests.support import json_lines, request

ORIGINAL, REPOST, REPLY, QUOTE = (str(1_400_000_000_000_000_001 + n) for n in range(4))
TIME_MS, V1_TIME, V2_TIME = 1_622_548_800_000, "Tue Jun 01 12:00:00 +0000 2021", "2021-06-01T12:00:00.000Z"
RAW_TEXT, TEXT = "Tea &amp; cake &amp;lt; https://t.co/ab", "Tea & cake &lt; https://example.org/?a=1&copy=2"
LINKS = {"urls": [{"url": "https://t.co/ab", "expanded_url": "https://example.org/?a=1&copy=2"}]}
AUTHOR = {"author_verified": False, "author_followers": 12, "created_at_ms": TIME_MS}
EXPECTED = [
    {"tweet_id": REPOST, "author_id": "2", "text": TEXT, "retweeted_tweet_id": ORIGINAL, "retweeted_user_id": "1"},
    {
        "tweet_id": REPLY,
        "author_id": "2",
        "text": "yes",
        "in_reply_to_tweet_id": ORIGINAL,
        "ancestors": [ORIGINAL],
        "conversation_id": ORIGINAL,
        "in_reply_to_user_id": "1",
        "ancestor_user_ids": ["1"],
    },
    {
        "tweet_id": QUOTE,
        "author_id": "2",
        "text": "see",
        "quoted_tweet_id": ORIGINAL,
        "quoted_user_id": "1",
        "quoted_text": TEXT,
    },
]


def status(id_str, text, user=2, **fields):
    author = {"id": user, "id_str": str(user), "verified": False, "followers_count": 12}
    return {"id": int(float(id_str)), "id_str": id_str, "text": text, "created_at": V1_TIME, "user": author, **fields}


V1_ORIGINAL = status(
    ORIGINAL, "Tea &amp; c…", 1, truncated=True, extended_tweet={"full_text": RAW_TEXT, "entities": LINKS}
)
V1 = [
    status(REPOST, "RT @one: Tea &amp; c…", retweeted_status=V1_ORIGINAL),
    status(
        REPLY,
        "yes",
        in_reply_to_status_id=int(float(ORIGINAL)),
        in_reply_to_status_id_str=ORIGINAL,
        in_reply_to_user_id=1,
    ),
    status(QUOTE, None, full_text="see", is_quote_status=True, quoted_status=V1_ORIGINAL),
]


def tweet(tweet_id, text, kind):
    conversation = ORIGINAL if kind == "replied_to" else tweet_id
    fields = {"author_id": "2", "created_at": V2_TIME, "conversation_id": conversation}
    return {"id": tweet_id, "text": text, **fields, "referenced_tweets": [{"type": kind, "id": ORIGINAL}]}


V2 = [
    tweet(REPOST, "RT @one: Tea &amp; c…", "retweeted"),
    tweet(REPLY, "yes", "replied_to"),
    tweet(QUOTE, "see", "quoted"),
]
V2_ORIGINAL = {"id": ORIGINAL, "author_id": "1", "text": "Tea…", "note_tweet": {"text": RAW_TEXT, "entities": LINKS}}
USER = {"id": "2", "verified": False, "public_metrics": {"followers_count": 12}}
INCLUDES = {"tweets": [V2_ORIGINAL], "users": [USER]}
FLAT = [
    {**one, "author": USER, "referenced_tweets": [one["referenced_tweets"][0] | V2_ORIGINAL], "__twarc": {}}
    for one in V2
]


SHAPES = {
    "v1.1 timeline": json.dumps(V1, indent=1).encode("utf-16"),
    "v1.1 timelines, a page a line": lines([V1[:1], V1[1:]]),
    "v1.1 search": gzip.compress(lines([{"statuses": V1, "search_metadata": {}}])),
    "v1.1 stream": lines([V1[0], {"delete": {"status": {}}}, V1[1], {"limit": {"track": 5}}, V1[2]]),
    "v2 pages": lines(
        [{"data": V2, "includes": INCLUDES, "errors": [{"title": "Not Found"}]}, {"meta": {"result_count": 0}}]
    ),
    "v2 stream": b"\xef\xbb\xbf" + lines({"data": one, "includes": INCLUDES, "matching_rules": []} for one in V2),
    "twarc, flattened": lines(FLAT),
}


@pytest.fixture
def run(tmp_path):
    def invoke(data, **variables):
        (tmp_path / "input").write_bytes(data)
        arguments = ["import", str(tmp_path / "input"), "--user-id", "7", "--mute", "cake", "--mute", "x"]
        return CliRunner().invoke(main, arguments, env=variables, catch_exceptions=False)

    return invoke


@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_gives_the_same_request(run, shape):
    result = run(SHAPES[shape])
    (request,) = json_lines(result.stdout)
    assert (result.exit_code, result.stderr) == (0, "")
    assert request["candidates"] == [one | AUTHOR for one in EXPECTED]
    assert (request["user_id"], request["requested_at_ms"]) == ("7", TIME_MS)
    assert request["user_features"] == {"muted_keywords": ["cake", "x"]}


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        (json.dumps({"data": V2[0]})[:-20], "line 2: invalid or cut-off JSON"),
        ('{"errors": [{"message": "Rate limit exceeded"}]}', "line 2: the X API answered with an error: Rate limit"),
        ('{"id": 1.4e18, "text": "x"}', "line 2: tweet_id: 1.4e+18 is a float"),
        ('{"id": "5", "text": "x", "created_at": "soon"}', "line 2: created_at is neither"),
        ('{"id": "5", "text": "x", "entities": 5}', "line 2: a field has an unexpected shape"),
        ('{"id": "5", "username": "a user"}', "line 2: this is not a post"),
    ],
)
def test_a_bad_line_is_named_and_the_good_posts_come_through(run, bad, error):
    result = run(lines(V1[:1]) + bad.encode() + b"\n" + lines(V1[1:]))
    assert len(json_lines(result.stdout)[0]["candidates"]) == 3
    assert result.exit_code == 1
    assert error in result.stderr


def test_a_repost_whose_original_is_missing_keeps_what_it_has(run):
    (candidate,) = json_lines(run(lines([{"data": V2[0]}])).stdout)[0]["candidates"]
    assert (candidate["text"], candidate["retweeted_tweet_id"]) == ("Tea & c…", ORIGINAL)


def test_a_thread_is_linked_to_its_root(run):
    thread = [status(str(n), "x", in_reply_to_status_id_str=str(n - 1)) for n in (32, 31, 30)]
    assert json_lines(run(lines(thread)).stdout)[0]["candidates"][0]["ancestors"] == ["31", "30", "29"]


def test_withholding_becomes_labels_and_reaches_a_quote(run):
    quote = status("6", "x", withheld_in_countries=["de"], quoted_status=status("5", "y", withheld_in_countries=["XX"]))
    assert json_lines(run(lines([quote])).stdout)[0]["candidates"][0]["labels"] == ["policy_violation", "withheld:DE"]


def test_a_reply_to_itself_does_no_harm(run):
    (request,) = json_lines(run(lines([tweet(ORIGINAL, "x", "replied_to")])).stdout)
    assert request["candidates"][0]["in_reply_to_tweet_id"] == ORIGINAL


def test_more_posts_than_a_request_takes_become_several(run):
    requests = json_lines(run(lines(V1), FEEDSIEVE_LIMITS_CANDIDATES="2").stdout)
    assert [len(one["candidates"]) for one in requests] == [2, 1]
    assert requests[0]["request_id"] != requests[1]["request_id"]


def test_a_thread_that_linking_makes_too_large_becomes_several_requests(run):
    thread = [status(str(n), "x", in_reply_to_status_id_str=str(n - 1)) for n in range(10**18, 10**18 + 200)]
    printed = run(lines(thread), FEEDSIEVE_LIMITS_MESSAGE_BYTES="100000").stdout
    assert max(map(len, printed.splitlines())) <= 100_000
    candidates = [candidate for request in json_lines(printed) for candidate in request["candidates"]]
    assert len(printed.splitlines()) > 1
    assert [candidate["conversation_id"] for candidate in candidates] == [str(10**18 - 1)] * 200


@pytest.mark.tier("test")
def test_a_deep_thread_stays_small_and_shows_once(run):
    thread = [status(str(n), "y", n, in_reply_to_status_id_str=str(n - 1)) for n in range(5999, 999, -1)]
    result = run(lines(thread))
    last = by_id(result)["5999"]
    assert last["ancestors"] == [*map(str, range(5998, 5988, -1)), "999"]
    assert last["ancestor_user_ids"] == [*map(str, range(5998, 5988, -1)), "1000"]
    assert len(result.stdout) < 3_000_000
    assert len(served(result)) == 1


def test_replies_in_a_circle_do_no_harm(run):
    circle = [status("5", "x", in_reply_to_status_id_str="6"), status("6", "y", in_reply_to_status_id_str="5")]
    assert [one["ancestors"] for one in by_id(run(lines(circle))).values()] == [["6"], ["5"]]


CARD = {"url": "https://t.co/c", "expanded_url": "https://news.example/1", "title": "Title", "description": "More"}
RICH_V2 = {
    "data": {
        "id": "5",
        "author_id": "2",
        "text": "@Three https://t.co/c",
        "lang": "in",
        "possibly_sensitive": True,
        "entities": {"urls": [CARD], "mentions": [{"username": "Three"}]},
        "attachments": {"media_keys": ["7_1"], "poll_ids": ["8"]},
    },
    "includes": {
        "users": [{"id": "3", "username": "three"}],
        "media": [{"media_key": "7_1", "type": "video", "alt_text": "A dog"}],
        "polls": [{"id": "8", "options": [{"label": "Yes"}]}],
    },
}
RICH_V1 = status(
    "5",
    "@Three https://t.co/c",
    lang="id",
    possibly_sensitive=True,
    entities={
        "urls": [{"url": "https://t.co/c", "unwound": CARD}],
        "user_mentions": [{"id_str": "3"}],
        "polls": [{"options": [{"text": "Yes"}]}],
    },
    extended_entities={"media": [{"type": "video", "ext_alt_text": "A dog"}]},
)


@pytest.mark.parametrize("document", [RICH_V1, RICH_V2])
def test_cards_media_polls_and_flags(run, document):
    candidate = by_id(run(lines([document])))["5"]
    assert candidate["other_texts"] == ["Title", "More", "A dog", "Yes"]
    assert candidate["tags"] == ["has:poll", "lang:id", "media:video"]
    assert (candidate["labels"], candidate["mentioned_user_ids"]) == (["nsfw"], ["3"])


def test_a_protected_author_is_shown_only_to_followers(run):
    secret = status("5", "secret") | {"user": {"id_str": "3", "protected": True}}
    result = run(lines([secret, status("6", "RT", retweeted_status=secret), status("8", "see", quoted_status=secret)]))
    assert "quoted_text" not in by_id(result)["8"]
    assert served(result, only=["5"], followed_user_ids=[2]) == {}
    assert served(result, only=["5"], followed_user_ids=[3]) == {"5": None}
    assert served(result, only=["6"], followed_user_ids=[2]) == {}


def test_a_response_with_no_authors_says_what_to_ask_for(run):
    result = run(lines([{"data": [{"id": ORIGINAL, "text": "x"}, {"id": REPLY, "text": "y"}]}]))
    assert (result.exit_code, len(by_id(result))) == (0, 2)
    assert result.stderr.count("\n") == 1
    assert "2 of 2 posts: no author_id" in result.stderr
    assert "expansions=author_id" in result.stderr


def test_a_streams_later_notices_reach_its_posts(run):
    notices = [
        {"delete": {"status": {"id_str": ORIGINAL}}},
        {"status_withheld": {"id": int(REPLY), "withheld_in_countries": ["DE"]}},
    ]
    labels = {name: one["labels"] for name, one in by_id(run(lines([*V1, *notices]))).items()}
    assert labels == {REPOST: ["deleted"], REPLY: ["withheld:DE"], QUOTE: ["deleted"]}


ARCHIVED = [
    {"id_str": "5", "full_text": "Tea &amp; toast", "created_at": V1_TIME, "favorite_count": "2", "retweet_count": "1"},
    {
        "id_str": "6",
        "full_text": "RT @One: hello",
        "created_at": V1_TIME,
        "entities": {"user_mentions": [{"screen_name": "one", "id_str": "1"}, {"screen_name": "gone", "id_str": "-1"}]},
    },
]
ARCHIVE = "window.YTD.tweets.part0 = " + json.dumps([{"tweet": one} for one in ARCHIVED], indent=2)


@pytest.mark.parametrize(
    "data", [ARCHIVE.encode(), ARCHIVE.encode("utf-16"), ARCHIVE.replace("\n", "").encode("utf-8-sig") + b";"]
)
def test_an_archive_takes_its_author_from_the_file_beside_it(run, tmp_path, data):
    (tmp_path / "account.js").write_text('window.YTD.account.part0 = [{"account": {"accountId": "42"}}]')
    result = run(data)
    first, repost = by_id(result).values()
    assert (result.exit_code, result.stderr) == (0, "")
    assert (first["author_id"], first["text"], first["engagement_count"]) == ("42", "Tea & toast", 3)
    assert (repost["text"], repost["retweeted_user_id"], repost["mentioned_user_ids"]) == ("hello", "1", ["1"])


def test_an_archive_by_itself_still_gives_a_feed(run):
    result = run(ARCHIVE.encode())
    assert (result.exit_code, set(served(result))) == (0, {"5", "6"})
    assert "account.js" in result.stderr


@pytest.mark.parametrize(
    ("times", "expected"),
    [(["2021-06-01T12:00:00Z", "2999-01-01T00:00:00Z"], TIME_MS), (["1970-02-01T00:00:00Z"], None)],
)
def test_an_unbelievable_time_is_not_the_requests(run, times, expected):
    result = run(lines(status(str(n), "y", created_at=time) for n, time in enumerate(times, 1)))
    assert json_lines(result.stdout)[0].get("requested_at_ms") == expected
    assert list(served(result)) == (["1"] if expected else [])


def test_a_post_over_a_limit_costs_only_itself(run):
    result = run(lines([status("5", "x" * 70_000), status("6", "x")]))
    assert (result.exit_code, list(by_id(result))) == (1, ["6"])
    assert "line 1: a text: 70,000 is over the limit" in result.stderr


@pytest.mark.parametrize(
    ("piece", "error"),
    [
        (b'{"meta": {}}', "20,000 pieces in a row"),
        (b'{"feed": []}', "20,000 pieces in a row"),
        (b'{"did": "did:plc:a", "time_us": 1}{"did": "did:plc:a", "time_us": 2}', "20,000 pieces in a row"),
        (b'{"meta": {}}{}', "1,000 bad records in a row"),
        (b'{"data": [%b0]}' % (b"0," * 100_000), "1,000 bad records in a row"),
    ],
    ids=["empty pages", "empty feeds", "events that repeat", "bad and empty", "a page of bad posts"],
)
@pytest.mark.tier("test")
def test_input_that_never_gives_a_post_is_given_up(run, piece, error):
    result = run(gzip.compress(piece * (2**20 // len(piece))) * 1000)
    assert (result.exit_code, result.stdout) == (1, "")
    assert error in result.stderr.splitlines()[-1]
    assert result.stderr.count("\n") < 1010


def test_only_a_networks_posts_look_importable():
    theirs = [V1[0], {"data": []}, {"feed": []}, {"did": "d", "time_us": 1}, {"account": {}, "content": ""}]
    others = [request(1), {"request_id": "r", "data": 1}, {"user_id": 1}, {"tweet_id": 1, "title": "x"}, {}, [], 5]
    assert [looks_importable(one) for one in theirs + others] == [True] * len(theirs) + [False] * len(others)
