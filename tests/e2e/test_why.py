import pytest
from click.testing import CliRunner

from feedsieve.cli.main import main
from feedsieve.streams.why import explain, read_traces
from tests.support import HOUR, NOW, cli, post, request
from tests.tables import export_of
from tests.web import metric

pytestmark = pytest.mark.usefixtures("worker")


@pytest.fixture
def why(client, feedsieve_settings):
    async def ask(body):
        await client.request(body)
        traces = await read_traces(feedsieve_settings, body["request_id"])
        return lambda tweet_id: explain(body["request_id"], tweet_id, traces)

    return ask


async def test_each_fate_comes_with_its_evidence(why):
    posts = [
        *(1, 1, post(2, text="Green-Tea!"), post(3, quoted_user_id=666), post(4, created_at_ms=NOW - 50 * HOUR)),
        *(post(5, ancestors=[90]), post(6, ancestors=[90]), post(7, labels=["hate"])),
    ]
    features = {"muted_keywords": ["green tea"], "blocked_user_ids": [666]}
    about = await why(request(*posts, user_features=features, request_id="r"))
    assert [about(tweet_id) for tweet_id in (1, 2, 3, 4, 6, 7, 8)] == [
        "Post 1 was served, in place 1 of the feed. drop_duplicates removed 1 later copy.",
        'Post 2 was removed by muted_keyword: its text matches the muted word "green tea".',
        "Post 3 was removed by author_socialgraph: the quoted author, 666, is blocked.",
        "Post 4 was removed by age: it is 50.0 h old, and the limit is 48 h.",
        "Post 6 was removed by dedup_conversation: post 5 won its conversation.",
        "Post 7 was removed by vf: the post has the label hate, which timeline_home_recommendations drops.",
        "Post 8 was never a candidate of request r.",
    ]


async def test_each_author_check_says_whether_it_fetched(why, worker, tables):
    def gated():
        return request(post(2, author_followers=500), post(3, author_followers=500), profile="gated")

    about = await why(gated())
    assert about(2) == (
        "Post 2 was removed by author_gate: country: author 102 is in AQ, a blocked country. Checks on author 102: "
        "verified skip (no value, no fetch); min_followers pass (500, no fetch); country reject (AQ, fetched)."
    )
    assert about(3).endswith("country pass (BR, fetched); x_score reject (26.7, fetched).")
    assert (await why(gated()))(3).endswith("country pass (BR, no fetch); x_score reject (26.7, no fetch).")
    assert metric(worker, "feedsieve_author_lookups_total", result="fetched") == 3
    assert metric(worker, "feedsieve_author_lookups_total", result="cached") == 3
    assert metric(worker, "feedsieve_author_checks_total", check="country", answer="reject") == 2
    latest = (await export_of(tables, 9))["traces"][0]
    assert [(one["author_id"], one["tweet_ids"]) for one in latest["authors"]] == [("102", ["2"]), ("103", ["3"])]


async def test_a_filter_in_shadow_is_traced(why):
    about = await why(request(post(1, text="cat"), profile="shadowed", user_features={"muted_keywords": ["cat"]}))
    assert about(1) == (
        "Post 1 was served, in place 1 of the feed. "
        'muted_keyword, in shadow, would have removed it: its text matches the muted word "cat".'
    )


async def test_the_command_answers_and_keeps_text_as_text(client, feedsieve_variables):
    body = request(post(1, text="red"), user_features={"muted_keywords": ["red\x1b"]})
    await client.request(body)
    assert cli("why", body["request_id"], 1, variables=feedsieve_variables).stdout.endswith('word "red\\x1b".\n')
    assert "has expired" in cli("why", "unheard-of", 1, variables=feedsieve_variables).stdout


def test_the_command_takes_a_request_or_a_viewer():
    for arguments, error in (
        ((1,), "give REQUEST_ID TWEET_ID, or --viewer ID TWEET_ID"),
        (("--viewer", 1, "request", 2), "give REQUEST_ID TWEET_ID, or --viewer ID TWEET_ID"),
        (("request", 2, "--author", 3), "--author goes with --viewer"),
        (("request", ""), "a string id must have 1 to 512 bytes"),
    ):
        result = CliRunner().invoke(main, ["why", *map(str, arguments)])
        assert result.exit_code == 2 and error in result.output
