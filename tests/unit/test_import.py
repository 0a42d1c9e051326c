"""`feedsieve import`, on made-up responses with the quirks of real ones."""

import gzip
import json

import pytest
from click.testing import CliRunner

from feedsieve.cli.main import main
from tests.support import json_lines

ORIGINAL, REPOST, REPLY, QUOTE = (str(1_400_000_000_000_000_001 + n) for n in range(4))
TIME_MS, V1_TIME, V2_TIME = 1_622_548_800_000, "Tue Jun 01 12:00:00 +0000 2021", "2021-06-01T12:00:00.000Z"
RAW_TEXT, TEXT = "Tea &amp; cake &amp;lt; https://t.co/ab", "Tea & cake &lt; https://example.org/?a=1&copy=2"
LINKS = {"urls": [{"url": "https://t.co/ab", "expanded_url": "https://example.org/?a=1&copy=2"}]}
AUTHOR = {"author_verified": False, "author_followers": 12, "created_at_ms": TIME_MS}
EXPECTED = [
    {"tweet_id": REPOST, "author_id": "2", "text": TEXT, "retweeted_tweet_id": ORIGINAL, "retweeted_user_id": "1"},
    {"tweet_id": REPLY, "author_id": "2", "text": "yes", "in_reply_to_tweet_id": ORIGINAL, "ancestors": [ORIGINAL]},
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
    status(REPLY, "yes", in_reply_to_status_id=int(float(ORIGINAL)), in_reply_to_status_id_str=ORIGINAL),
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


def lines(documents):
    return "".join(json.dumps(one) + "\r\n" for one in documents).encode()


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
    printed = run(lines(thread), FEEDSIEVE_LIMITS_MESSAGE_BYTES="200000").stdout
    assert max(map(len, printed.splitlines())) <= 200_000
    candidates = [candidate for request in json_lines(printed) for candidate in request["candidates"]]
    assert [len(candidate["ancestors"]) for candidate in candidates] == list(range(1, 201))
