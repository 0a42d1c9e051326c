"""`feedsieve import` for Mastodon, on made-up accounts in the API's shapes."""

import json

import pytest

from feedsieve.cli.importers.mastodon.html_text import read_html
from tests.importing import by_id, run_import, served
from tests.support import HOUR, json_lines

TIME, TIME_MS = "2025-06-01T12:00:00.000Z", 1_748_779_200_000
LATER = "2025-06-01T13:00:00Z"
ANN = {"id": "1", "acct": "ann", "url": "https://home.example/@ann", "followers_count": 12}
BOB = {"id": "2", "acct": "bob@Far.example", "url": "https://web.far.example/@bob"}
ANNS_TAGS = ["account:ann@home.example", "by:ann@home.example"]


def status(status_id, content="<p>hello</p>", account=ANN, **fields):
    defaults = {"created_at": TIME, "visibility": "public", "spoiler_text": "", "reblog": None, "card": None}
    return {"id": str(status_id), "content": content, "account": account, **defaults, **fields}


@pytest.fixture
def run(tmp_path):
    return lambda posts, *options, **more: run_import(tmp_path, "--user-id", "7", *options, posts=posts, **more)


CUT_LINK = (
    '<a href="https://www.a.example/long?a=1&amp;b=2"><span class="invisible">https://www.</span>'
    '<span class="ellipsis">a.example/lo</span><span class="invisible">ng?a=1&amp;b=2</span></a>'
)


@pytest.mark.parametrize(
    ("html", "text", "aside"),
    [
        ("<p>one<br>two</p><p>three</p>", "one\ntwo\n\nthree", []),
        ("<p>spoi<b>ler</b> &amp;lt; it&#39;s &lt;p&gt;</p>", "spoiler &lt; it's <p>", []),
        ("<ul><li>one</li><li>two</li></ul>", "one\ntwo", []),
        ('<a href="https://a.example/tags/tea" class="hashtag">#<span>tea</span></a>', "#tea", []),
        (CUT_LINK, "https://www.a.example/long?a=1&b=2", []),
        ('<a href="https://a.example/long">a.example/lo…</a> next', "https://a.example/long next", []),
        ('<a href="https://a.example/">good.example</a>', "good.example", ["https://a.example/"]),
        ('<img alt="A dog"><script>x</script>1 < 2 <![', "1 < 2 <![", ["A dog"]),
        ("<a " * 50_000, "<a " * 49_999 + "<a", []),
    ],
    ids=lambda value: str(value)[:30],
)
def test_html_becomes_text(html, text, aside):
    assert read_html(html) == (text, aside)


def test_a_status_with_everything(run):
    rich = status(
        5,
        "<p>hi #Tea</p>",
        language="pt-BR",
        sensitive=True,
        spoiler_text="Food",
        in_reply_to_id="4",
        in_reply_to_account_id="2",
        mentions=[{"id": "2"}],
        tags=[{"name": "tea"}, {"name": "unseen"}],
        media_attachments=[{"type": "gifv", "description": "A dog"}, {"type": "unknown", "description": None}],
        poll={"options": [{"title": "Yes"}]},
        card={"url": "https://a.example/", "title": "Title", "description": ""},
        favourites_count=2,
        reblogs_count=1,
    )
    result = run([[rich, status(4, account=BOB, in_reply_to_id="3", in_reply_to_account_id="9")]])
    assert (result.exit_code, result.stderr) == (0, "")
    assert by_id(result)["5"] == {
        "tweet_id": "5",
        "author_id": "1",
        "text": "hi #Tea",
        "has_media": True,
        "created_at_ms": TIME_MS,
        "in_reply_to_tweet_id": "4",
        "in_reply_to_user_id": "2",
        "conversation_id": "3",
        "ancestors": ["4", "3"],
        "ancestor_user_ids": ["2", "9"],
        "mentioned_user_ids": ["2"],
        "engagement_count": 3,
        "author_followers": 12,
        "other_texts": ["Food", "A dog", "Yes", "Title", "https://a.example/", "#unseen"],
        "tags": [*ANNS_TAGS, "has:poll", "lang:pt", "lang:pt-br", "media:gif", "server:home.example"],
        "labels": ["nsfw"],
        "visibility_reason": {"kind": "content_warning", "action": "interstitial"},
    }


def test_a_boost_shows_its_original_at_its_own_time(run):
    original = status(4, "<p>old</p>", BOB, created_at="2020-01-01T00:00:00Z", spoiler_text="Food", language="en")
    result = run([[status(5, "", reblog=original)]])
    boost = by_id(result)["5"]
    assert (boost["text"], boost["retweeted_tweet_id"], boost["retweeted_user_id"]) == ("old", "4", "2")
    accounts = sorted([*ANNS_TAGS, "account:bob@far.example"])
    assert boost["tags"] == [*accounts, "lang:en", "server:far.example", "server:home.example"]
    assert (served(result), served(result, muted_keywords=["food"])) == ({"5": "content_warning"}, {})


@pytest.mark.parametrize(
    ("fields", "to_a_stranger", "at_home"),
    [
        ({"visibility": "public"}, True, True),
        ({"visibility": "unlisted"}, False, True),
        ({"visibility": "private"}, False, True),
        ({"visibility": "private", "mentions": [{"id": "7"}]}, True, True),
        ({"visibility": "direct", "mentions": [{"id": "8"}]}, False, False),
        ({"visibility": "direct", "mentions": [{"id": "7"}]}, True, True),
        ({"visibility": "mutuals_only"}, False, False),
        ({"account": ANN | {"limited": True}}, False, True),
        ({"account": ANN | {"suspended": True}}, False, False),
        ({"reblog": status(4, account=BOB, visibility="private")}, False, False),
        ({"filtered": [{"filter": {"title": "Mine", "filter_action": "hide"}}]}, False, False),
    ],
)
def test_who_is_shown_a_status(run, fields, to_a_stranger, at_home):
    posts = [status(5, **fields)]
    assert (bool(served(run(posts))), bool(served(run(posts, "--home")))) == (to_a_stranger, at_home)


IMAGE, CARD = {"media_attachments": [{"type": "image"}]}, {"card": {"image": "https://a.example/a.png"}}


@pytest.mark.parametrize(
    ("fields", "shown"),
    [
        ({"spoiler_text": "politics"}, {"5": "content_warning"}),
        ({"spoiler_text": "politics", **CARD}, {"5": "content_warning"}),
        ({}, {"5": None}),
        ({"spoiler_text": "politics", **IMAGE}, {}),
        (IMAGE, {}),
        (CARD, {}),
    ],
)
def test_sensitive_is_nsfw_only_where_it_hides_a_picture(run, fields, shown):
    assert served(run([status(5, sensitive=True, **fields)])) == shown
    assert served(run([status(5, "", reblog=status(4, sensitive=True, **fields))])) == shown


def matching(*context, action="hide"):
    return {"filtered": [{"filter": {"title": "Mine", "context": context, "filter_action": action}}]}


@pytest.mark.parametrize(
    ("wrap", "options", "context"),
    [
        (lambda posts: [posts], ["--home"], "home"),
        (lambda posts: [posts], [], "public"),
        (lambda posts: [{"ancestors": [], "descendants": posts}], ["--home"], "thread"),
        (lambda posts: [{"stream": ["user"], "event": "update", "payload": one} for one in posts], [], "home"),
        (lambda posts: [{"stream": ["hashtag", "a"], "event": "update", "payload": o} for o in posts], [], "public"),
    ],
)
def test_a_matched_filter_applies_only_in_its_context(run, wrap, options, context):
    contexts = ["home", "public", "thread", "account", "notifications"]
    result = run(wrap([status(name, **matching(name)) for name in contexts]), *options)
    assert set(contexts) - served(result).keys() == {context}
    assert ("1 of 5 posts: matched by a filter for the home timeline" in result.stderr) == (context == "public")


def test_a_matched_filter_spares_the_viewers_own_status_and_blurs_only_media(run):
    hide, blur = matching("public"), matching("public", action="blur")
    posts = [
        status(1, "", reblog=status(11, account=BOB | {"id": "7"}, **hide), **hide),
        status(2, **blur),
        status(3, "", reblog=status(13, **IMAGE), **blur),
    ]
    reasons = [one.get("visibility_reason") for one in by_id(run(posts)).values()]
    assert reasons == [None, None, {"kind": "Mine", "action": "interstitial"}]


QUOTED = status(4, "<p>quoted</p>", BOB)


@pytest.mark.parametrize(
    ("quote", "quoted_id", "text", "is_served"),
    [
        ({"state": "accepted", "quoted_status": QUOTED}, "4", "quoted", True),
        (QUOTED, "4", "quoted", True),
        ({"state": "accepted", "quoted_status_id": "4"}, "4", None, True),
        ({"state": "accepted", "quoted_status": QUOTED | {"visibility": "private"}}, "4", None, True),
        ({"state": "revoked", "quoted_status": None}, None, None, True),
        ({"state": "blocked_account", "quoted_status": QUOTED}, "4", None, False),
    ],
)
def test_quotes(run, quote, quoted_id, text, is_served):
    result = run([status(5, quote=quote)])
    candidate = by_id(result)["5"]
    assert (candidate.get("quoted_tweet_id"), candidate.get("quoted_text")) == (quoted_id, text)
    assert bool(served(result)) == is_served


@pytest.mark.parametrize(
    "documents",
    [[{"statuses": [QUOTED], "accounts": []}], [{"ancestors": [], "descendants": [QUOTED]}], [[], [QUOTED]]],
)
def test_every_wrapping_gives_the_status(run, documents):
    assert by_id(run(documents))["4"]["text"] == "quoted"


def test_a_streams_edits_and_deletions(run):
    events = [
        ("update", json.dumps(status(4))),
        ("update", json.dumps(status(5))),
        ("status.update", json.dumps(status(4, "spoilers", edited_at=LATER))),
        ("notification", "{}"),
        ("delete", "5"),
    ]
    result = run([{"stream": ["public"], "event": event, "payload": payload} for event, payload in events])
    assert (list(served(result)), served(result, muted_keywords=["spoilers"])) == (["4"], {})


def test_a_boost_and_a_quote_show_the_last_edit(run):
    middle, last = (status(4, text, edited_at=time) for text, time in (("middle", TIME), ("last", LATER)))
    posts = by_id(run([status(5, "", reblog=status(4)), status(6, quote=status(4)), last, middle]))
    assert (posts["4"]["text"], posts["5"]["text"], posts["6"]["quoted_text"]) == ("last", "last", "last")
    posts = by_id(run([middle, status(5, "", reblog=last), status(6, quote=last)]))
    assert (posts["5"]["text"], posts["6"]["quoted_text"]) == ("last", "last")


def test_a_status_from_the_future_does_not_age_out_the_rest(run):
    first = TIME_MS << 16
    result = run([[status(first), status(first + 1, created_at="2025-07-01T00:00:00Z")]])
    assert (json_lines(result.stdout)[0]["requested_at_ms"], list(served(result))) == (TIME_MS, [str(first)])


def test_other_servers_ids_are_strings(run):
    assert served(run([status("01HXYZABC", account=ANN | {"id": "AbC9"})])) == {"01HXYZABC": None}


def saved(filter_id, *keywords, **fields):
    words = [{"keyword": one.removesuffix("~"), "whole_word": not one.endswith("~")} for one in keywords]
    defaults = {"title": f"Title {filter_id}", "context": ["home", "public"], "filter_action": "hide"}
    return {"id": str(filter_id), **defaults, "expires_at": None, "keywords": words, "statuses": [], **fields}


FILTERS = [
    saved(1, "tea", "elect~", "咖啡~", statuses=[{"id": "1", "status_id": "5"}]),
    saved(2, "cake", filter_action="warn", expires_at=LATER, context=["home"]),
    saved(3, "spider", filter_action="blur"),
    saved(4, "hello", context=["notifications"]),
    saved(5),
    {"id": "6", "phrase": "old", "context": ["home", "public"], "whole_word": True, "irreversible": True},
]


def test_filters_become_rules(tmp_path):
    result = run_import(tmp_path, viewer=[FILTERS])
    assert result.exit_code == 0
    assert json_lines(result.stdout)[0]["user_features"]["rules"] == [
        {"name": "Title 1", "action": "drop", "words": ["tea", "*elect*", "咖啡"]},
        {"name": "Title 1", "action": "drop", "post_ids": ["5"]},
        {"name": "Title 2", "action": "warn", "words": ["cake"], "expires_at_ms": TIME_MS + HOUR},
        {"name": "Title 3", "action": "warn", "words": ["spider"], "tags": ["has:media"]},
        {"name": "filter 6", "action": "drop", "words": ["old"]},
    ]
    assert [line.split(": ")[3] for line in result.stderr.splitlines()] == [
        "filter 2, that it is only for the home timeline",
        "filter 4",
    ]


def test_filters_shape_the_feed(run):
    posts = [status(1, "tea"), status(2, "cake"), status(3, "spider"), status(4), status(5), status(6, "selected")]
    assert served(run(posts, viewer=[FILTERS])) == {"2": "Title 2", "3": None, "4": None}


def test_what_passes_a_limit_is_named(tmp_path):
    result = run_import(tmp_path, viewer=[saved(n, f"word{n}") for n in range(1, 202)])
    assert len(json_lines(result.stdout)[0]["user_features"]["rules"]) == 200
    assert "filter 201: a viewer has at most 200 rules" in result.stderr
    result = run_import(tmp_path, "--mute", "a", viewer=[saved(1, "b", "c")], FEEDSIEVE_LIMITS_MUTED_WORDS="2")
    assert json_lines(result.stdout)[0]["user_features"]["rules"][0]["words"] == ["b"]
    assert "at most 2 words" in result.stderr


def test_a_record_of_ours_adds_what_a_network_does_not_save(run):
    result = run([status(5, visibility="private")], viewer=[FILTERS[2], {"user_features": {"followed_user_ids": [1]}}])
    assert (served(result), len(json_lines(result.stdout)[0]["user_features"]["rules"])) == ({"5": None}, 1)


def test_no_filters_are_a_viewer_with_no_features(tmp_path):
    result = run_import(tmp_path, viewer=[[]])
    assert (result.exit_code, json_lines(result.stdout)) == (0, [{"user_features": {}}])


@pytest.mark.parametrize(
    ("document", "error"),
    [({"error": "The access token is invalid"}, "token is invalid"), (QUOTED, "seems to be Mastodon's statuses")],
)
def test_nothing_is_printed_for_a_viewer_who_cannot_be_read(run, document, error):
    result = run([QUOTED], viewer=[document])
    assert (result.exit_code, result.stdout) == (1, "")
    assert error in result.stderr


def test_an_empty_file_is_a_failed_export(tmp_path):
    result = run_import(tmp_path, viewer=[])
    assert (result.exit_code, result.stdout) == (1, "")
    assert "it is empty" in result.stderr


def test_wrong_calls(tmp_path):
    assert run_import(tmp_path).exit_code == 2
    assert run_import(tmp_path, posts=[QUOTED]).exit_code == 2
    assert run_import(tmp_path, "-", "--user-id", "1", "--viewer", "-").exit_code == 2
