"""`feedsieve import` for Bluesky, on made-up accounts in the lexicons' shapes."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.importing import by_id, run_import, served
from tests.support import HOUR, json_lines

ME, ANN, BOB, CY = (f"did:plc:{name}" for name in ("me", "ann", "bob", "cy"))
TIME, TIME_MS = "2025-06-01T12:00:00.000Z", 1_748_779_200_000
LATER = "2025-06-01T13:00:00Z"
FOLLOWED = {"following": f"at://{ME}/app.bsky.graph.follow/1"}
EVENTS = "network.bsky.jetstream.subscribeEvents"


def uri(key, did=ANN, collection="post"):
    return f"at://{did}/app.bsky.feed.{collection}/{key}"


def record(text="hello", **fields):
    return {"$type": "app.bsky.feed.post", "text": text, "createdAt": TIME, **fields}


def view(key, did=ANN, *, state=None, labels=(), shows=None, **fields):
    author = {"did": did, "handle": "someone.example", "viewer": state or {}}
    labels = [{"src": "did:plc:labeler", "uri": uri(key, did), "cts": TIME, **one} for one in labels]
    post = {"uri": uri(key, did), "author": author, "record": record(**fields), "indexedAt": TIME, "labels": labels}
    return post | ({"embed": shows} if shows else {})


def quoting(target):
    return {"$type": "app.bsky.embed.record", "record": {"uri": target, "cid": "c"}}


def replying(parent, root):
    return {"parent": {"uri": parent}, "root": {"uri": root}}


def facet(start, end, **feature):
    return {"index": {"byteStart": start, "byteEnd": end}, "features": [feature]}


def feed(*entries):
    return [{"feed": [one if "post" in one else {"post": one} for one in entries], "cursor": "c"}]


@pytest.fixture
def run(tmp_path):
    return lambda posts, **more: run_import(tmp_path, "--user-id", ME, posts=posts, **more)


def test_a_post_with_everything(run):
    post = view(
        1,
        state=FOLLOWED,
        text="é news.example/opin... and this @bob",
        facets=[
            facet(3.0, "23", uri="https://www.news.example/opinion/7"),
            facet(28, 32, uri="https://hidden.example/"),
            facet(33, 37, did=BOB),
            facet(90, 99, tag="unseen"),
        ],
        langs=["en-US", "und"],
        reply=replying(uri(2, BOB), uri(3, CY)),
        embed={"$type": "app.bsky.embed.video", "video": {}, "alt": "A dog \ud83d"},
    ) | {"likeCount": 2, "quoteCount": 1}
    result = run(feed(post))
    assert (result.exit_code, result.stderr, json_lines(result.stdout)[0]["user_id"]) == (0, "", ME)
    assert by_id(result)[uri(1)] == {
        "tweet_id": uri(1),
        "author_id": ANN,
        "text": "é https://www.news.example/opinion/7 and this @bob",
        "has_media": True,
        "created_at_ms": TIME_MS,
        "in_reply_to_tweet_id": uri(2, BOB),
        "in_reply_to_user_id": BOB,
        "conversation_id": uri(3, CY),
        "ancestors": [uri(2, BOB), uri(3, CY)],
        "ancestor_user_ids": [BOB, CY],
        "mentioned_user_ids": [BOB],
        "engagement_count": 3,
        "in_network": True,
        "other_texts": ["#unseen", "https://hidden.example/", "A dog \ufffd"],
        "tags": ["lang:en", "lang:en-us", "media:video"],
    }


@pytest.mark.parametrize(
    "documents",
    [feed(view(1)), [{"post": view(1)}], [[view(1)]], [{"posts": [view(1)]}], [{"data": feed(view(1))[0]}]],
)
def test_every_wrapping_gives_the_post(run, documents):
    assert served(run(documents)) == {uri(1): None}


@pytest.mark.parametrize(
    ("embed", "texts"),
    [
        ({"images": [{"alt": "One"}, {"alt": ""}]}, ["One"]),
        ({"items": [{"alt": "One", "image": {}}]}, ["One"]),
        ({"external": {"uri": "https://a.example/", "title": "T", "description": ""}}, ["T", "https://a.example/"]),
        ({"record": quoting(uri(2)), "media": {"images": [{"alt": "One"}]}}, ["One"]),
    ],
)
def test_embeds_give_other_texts(run, embed, texts):
    assert by_id(run(feed(view(1, embed=embed))))[uri(1)]["other_texts"] == texts


def test_a_repost_has_its_own_id_author_and_time(run):
    old = view(1, labels=[{"val": "porn"}], createdAt="2020-01-01T00:00:00Z")
    reason = {"$type": "app.bsky.feed.defs#reasonRepost", "by": {"did": BOB, "viewer": FOLLOWED}, "indexedAt": LATER}
    named = reason | {"by": {"did": CY}, "uri": uri(9, CY, "repost")}
    pin = {"$type": "app.bsky.feed.defs#reasonPin"}
    result = run(feed(*({"post": old, "reason": one} for one in (reason, named, pin))))
    first, second, pinned = by_id(result).values()
    assert (first["author_id"], first["retweeted_tweet_id"], first["retweeted_user_id"]) == (BOB, uri(1), ANN)
    assert (first["created_at_ms"], second["tweet_id"], pinned["tweet_id"]) == (TIME_MS + HOUR, named["uri"], uri(1))
    assert served(result, only=[first["tweet_id"]]) == {f"{uri(1)}#repost-by-{BOB}": "nsfw"}


@pytest.mark.parametrize(
    ("claimed", "time"),
    [("2026-01-01T00:00:00Z", TIME_MS), ("soon", TIME_MS), (5, TIME_MS), ("1970-02-01T00:00:00Z", 1)],
)
def test_an_authors_time_harms_no_other_post(run, claimed, time):
    result = run(feed(view(1), view(2, createdAt=claimed)))
    assert (json_lines(result.stdout)[0]["requested_at_ms"], by_id(result)[uri(2)]["created_at_ms"]) == (TIME_MS, time)
    assert uri(1) in served(result)


@pytest.mark.parametrize(
    ("labels", "ours"),
    [
        ([{"val": "sexual"}, {"val": "graphic-media"}], ["gore", "graphic-media", "nsfw", "sexual"]),
        ([{"val": "!hide"}], ["policy_violation"]),
        ([{"val": "spam", "neg": True, "cts": LATER}, {"val": "spam"}], None),
        ([{"val": "spam", "cts": LATER}, {"val": "spam", "neg": True}], ["spam"]),
        ([{"val": "spam"}, {"val": "spam", "neg": True, "src": ANN, "cts": LATER}], ["spam"]),
        ([{"val": "spam", "exp": TIME}], None),
        ([{"val": "spam", "exp": LATER}], ["spam"]),
        ([{"val": "a-badge"}], None),
    ],
)
def test_labels_in_force_become_ours(run, labels, ours):
    assert by_id(run(feed(view(1, labels=labels))))[uri(1)].get("labels") == ours


def test_an_accounts_labels_count_but_not_its_profiles(run):
    post = view(1, labels=[{"val": "!warn"}])
    profile = f"at://{ANN}/app.bsky.actor.profile/self"
    post["author"]["labels"] = [
        {"uri": ANN, "val": "rumor"},
        {"uri": profile, "val": "porn"},
        {"uri": profile, "val": "!no-unauthenticated"},
    ]
    result = run(feed(post))
    assert by_id(result)[uri(1)]["labels"] == ["do_not_amplify"]
    assert "label:!no-unauthenticated" in by_id(result)[uri(1)]["tags"]
    assert served(result, followed_user_ids=[ANN]) == {uri(1): "content_warning"}


QUOTED = {"uri": uri(2, BOB), "author": {"did": BOB}, "indexedAt": TIME}


@pytest.mark.parametrize(
    ("shown", "text", "is_served"),
    [
        (QUOTED | {"value": record("quoted")}, "quoted", True),
        ({"record": QUOTED | {"value": record("quoted")}}, "quoted", True),
        (QUOTED | {"value": record("quoted"), "labels": [{"val": "threat"}]}, "quoted", False),
        ({"uri": uri(2, BOB), "detached": True}, None, True),
        ({"uri": uri(2, BOB), "notFound": True}, None, True),
        ({"uri": uri(2, BOB), "blocked": True, "author": {"did": BOB}}, None, True),
        ({"uri": uri(2, BOB), "blocked": True, "author": {"did": BOB, "viewer": {"blockedBy": True}}}, None, False),
    ],
)
def test_quotes(run, shown, text, is_served):
    result = run(feed(view(1, embed=quoting(uri(2, BOB)), shows={"record": shown})))
    quote = by_id(result)[uri(1)]
    assert (quote["quoted_tweet_id"], quote["quoted_user_id"], quote.get("quoted_text")) == (uri(2, BOB), BOB, text)
    assert bool(served(result)) == is_served


def test_an_embedded_feed_is_a_card_and_no_quote(run):
    target = uri("cats", BOB, "generator")
    shows = {"record": {"uri": target, "displayName": "Cats", "description": "All cats"}}
    candidate = by_id(run(feed(view(1, embed=quoting(target), shows=shows))))[uri(1)]
    assert (candidate.get("quoted_tweet_id"), candidate["other_texts"]) == (None, ["Cats", "All cats"])


def test_the_mutes_and_blocks_that_a_response_states_hold(run):
    parent = {"uri": uri(4, CY), "blocked": True, "author": {"did": CY, "viewer": {"blocking": "at://block"}}}
    reply = {"post": view(3, reply=replying(uri(4, CY), uri(4, CY))), "reply": {"parent": parent, "root": parent}}
    result = run(feed(view(1), view(2, BOB, state={"muted": True}), reply))
    assert (list(served(result)), json_lines(result.stdout)[0]["user_features"]) == ([uri(1)], {})


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        ({"error": "ExpiredToken", "message": "Token has expired"}, "answered with an error: Token has expired"),
        ({"feed": [{"post": uri(2)}]}, "feed skeleton"),
        ({"feed": [{"post": {"uri": uri(2)}}]}, "the field 'record' is missing"),
        ({"did": ANN, "time_us": None}, "time_us: expected a whole number"),
        ({"feed": "no"}, "feed: expected a list"),
        (view(2, text=5), "text: expected a string"),
        ({"preferences": []}, "give the file to --viewer"),
    ],
)
def test_what_is_bad_is_named(run, bad, error):
    result = run([bad, *feed(view(1))])
    assert (result.exit_code, list(by_id(result))) == (1, [uri(1)])
    assert error in result.stderr


def commit(key, body=None, did=ANN, collection="post", operation="create"):
    fields = {"operation": operation, "collection": f"app.bsky.feed.{collection}", "rkey": str(key)}
    return {"did": did, "kind": "commit", "commit": fields | ({"record": body} if body else {"operation": "delete"})}


def repost(key, target):
    return commit(key, {"subject": {"uri": target}, "createdAt": TIME}, BOB, "repost")


def account(did, **state):
    return {"did": did, "kind": "account", "account": state}


def capture(*events):
    return [event | {"time_us": (TIME_MS + number) * 1000} for number, event in enumerate(events)]


def test_a_capture_gives_posts_with_what_they_show(run):
    labelled = record("first", labels={"values": [{"val": "nudity"}]})
    quote = record("see", embed=quoting(uri(1)))
    result = run(capture(commit(1, labelled), commit(2, quote, CY), repost(3, uri(2, CY)), repost(4, uri("absent"))))
    posts = by_id(result)
    shown = posts[uri(3, BOB, "repost")]
    assert (shown["text"], shown["quoted_text"], shown["labels"]) == ("see", "first", ["nsfw", "nudity"])
    assert posts[uri(4, BOB, "repost")]["retweeted_user_id"] == ANN
    assert (result.exit_code, served(result)) == (0, {})
    assert "1 of 4 posts: reposts of posts from outside the capture" in result.stderr


def framed(events):
    """The same capture, as network.bsky.jetstream.subscribeEvents sends it."""
    for event in events:
        time = (datetime.fromtimestamp(0, UTC) + timedelta(microseconds=event["time_us"] + 900)).isoformat()
        head = {
            "$type": f"{EVENTS}#{event['kind']}",
            "seq": event["time_us"] % 10**9,
            "did": event["did"],
            "time": time,
        }
        yield {"$type": "message", "payload": head | (event.get("commit") or {event["kind"]: event[event["kind"]]})}


def test_both_of_jetstreams_forms_give_the_same_request(run):
    events = capture(
        *(commit(1, record("old")), commit(1, record("new"), operation="update"), repost(2, uri(1))),
        *(commit(3, record()), commit(3), commit(4, record(), CY), account(CY, active=False, status="takendown")),
        *({"did": ANN, "kind": kind, kind: {"did": ANN}} for kind in ("identity", "sync")),
    )
    info = {"$type": "message", "payload": {"$type": f"{EVENTS}#info", "name": "OutdatedCursor"}}
    frames, older = [info, *framed(events + events[:1])], run(events)
    assert [one.get("labels") for one in by_id(older).values()] == [None, None, ["deleted"], ["author_suspended"]]
    for result in (run(frames), run([frame["payload"] for frame in frames])):
        assert (result.exit_code, result.stderr, result.stdout) == (0, "", older.stdout)


def test_an_error_frame_or_a_bad_event_is_named(run):
    good, bad = framed(capture(commit(1, record()), commit(2, record())))
    bad["payload"]["time"] = "soon"
    result = run([good, bad, {"$type": "error", "error": "ConsumerTooSlow"}])
    assert (result.exit_code, list(by_id(result))) == (1, [uri(1)])
    assert "line 2: time is neither" in result.stderr
    assert "line 3: the server answered with an error: ConsumerTooSlow" in result.stderr


def test_a_deletion_reaches_back_into_any_request(run):
    events = capture(commit(1, record()), repost(2, uri(1)), commit(3, record()), commit(1), commit(3, did=BOB))
    result = run(events, FEEDSIEVE_LIMITS_CANDIDATES="1")
    assert [one.get("labels") for one in by_id(result).values()] == [["deleted"], ["deleted"], None]


def test_the_last_version_stands_even_when_events_repeat(run):
    events = capture(commit(1, record("old")), commit(1, record("new"), operation="update"), commit(1))
    (post,) = json_lines(run(events + events[:2]).stdout)[0]["candidates"]
    assert (post["text"], post["labels"]) == ("new", ["deleted"])


@pytest.mark.parametrize(
    ("events", "labels"),
    [
        ([account(ANN, active=False, status="takendown")], ["author_suspended"]),
        ([account(ANN, active=False, status="deactivated")], ["deleted"]),
        ([account(ANN, active=False, status="throttled")], None),
        ([account(ANN, active=False), account(ANN, active=True)], None),
        ([commit(1), commit(1, record("again"))], None),
    ],
)
def test_what_becomes_of_an_account_or_a_post(run, events, labels):
    assert by_id(run(capture(commit(1, record()), *events)))[uri(1)].get("labels") == labels


@pytest.mark.parametrize(("by", "text"), [(ANN, None), (CY, "hello")])
def test_only_its_author_can_detach_a_quoted_post(run, by, text):
    gate = commit(1, {"post": uri(1), "detachedEmbeddingUris": [uri(2, BOB)]}, by, "postgate")
    result = run(capture(commit(1, record()), commit(2, record("see", embed=quoting(uri(1))), BOB), gate))
    assert by_id(result)[uri(2, BOB)].get("quoted_text") == text


@pytest.mark.parametrize("form", [list, framed])
@pytest.mark.tier("test")
def test_a_long_run_of_likes_is_no_bomb(run, form):
    likes = [commit(1, {"subject": {"uri": uri(1)}}, collection="like")] * 25_000
    result = run(form(capture(*likes, commit(1, record()))), FEEDSIEVE_LIMITS_MESSAGE_BYTES="10000")
    assert (result.exit_code, list(by_id(result))) == (0, [uri(1)])


def preferences(**kinds):
    listed = [(kind, one) for kind, value in kinds.items() for one in (value if isinstance(value, list) else [value])]
    return [{"preferences": [{"$type": f"app.bsky.actor.defs#{kind}", **one} for kind, one in listed]}]


ADULT = {"enabled": True}
CHOICES = preferences(
    mutedWordsPref={
        "items": [
            {"value": "tea", "targets": ["content", "tag"]},
            {"value": "cake", "targets": ["tag"]},
            {"value": "vote", "targets": ["content"], "actorTarget": "exclude-following"},
            {"value": "finale", "targets": ["content"], "expiresAt": LATER},
            {"value": "score", "targets": ["content"], "expiresAt": LATER},
            {"value": "hello", "targets": ["content"], "expiresAt": TIME},
        ]
    },
    hiddenPostsPref={"items": [uri(1)]},
    feedViewPref=[{"feed": "home", "hideReposts": True, "hideRepliesByLikeCount": 2}, {"feed": "other"}],
    contentLabelPref=[
        {"label": "nsfw", "visibility": "ignore"},
        {"label": "spoiler", "visibility": "warn", "labelerDid": "did:plc:labeler"},
        {"label": "spam", "visibility": "ignore"},
    ],
    adultContentPref=ADULT,
    personalDetailsPref={"birthDate": "1990-01-01T00:00:00Z"},
)


@pytest.mark.parametrize("documents", [CHOICES, [CHOICES[0]["preferences"]]], ids=["the response", "its array"])
def test_preferences_alone_give_a_viewers_record(tmp_path, documents):
    result = run_import(tmp_path, "--mute", "extra", viewer=documents)
    assert result.exit_code == 0
    assert json_lines(result.stdout) == [
        {
            "user_features": {
                "muted_keywords": ["extra", "tea", "#cake"],
                "sensitive_media": "show",
                "label_choices": {
                    "nsfw": "show",
                    "gore": "warn",
                    "porn": "show",
                    "sexual": "warn",
                    "nudity": "show",
                    "sexual-figurative": "warn",
                    "graphic-media": "warn",
                    "list:did:plc:labeler/spoiler": "warn",
                },
                "rules": [
                    {"name": "muted word", "words": ["vote"], "tags": ["is:by_stranger"]},
                    {"name": "muted word", "words": ["finale", "score"], "expires_at_ms": TIME_MS + HOUR},
                    {"name": "muted word", "words": ["hello"], "expires_at_ms": TIME_MS},
                    {"name": "hidden post", "post_ids": [uri(1)]},
                    {"name": "no replies by strangers", "tags": ["is:reply", "is:by_stranger"]},
                    {"name": "no replies to strangers", "tags": ["is:reply_to_stranger"], "unless_tags": ["is:repost"]},
                    {"name": "no reposts", "tags": ["is:repost"]},
                    {"name": "spoiler", "tags": ["label:spoiler"], "action": "warn"},
                ],
            }
        }
    ]
    *left, remark = result.stderr.splitlines()
    assert "until the viewer's follows are given too" in remark
    assert [line.split(": ")[3] for line in left] == [
        "hideRepliesByLikeCount",
        "feedViewPref for 'other'",
        "the choice to allow the label spam",
        "personalDetailsPref",
    ]


def test_preferences_shape_the_feed(run):
    posts = feed(
        view(1),
        view(2, text="tea"),
        view(3, text="cake"),
        view(4, text="#cake"),
        view(5, text="vote"),
        view(6, BOB, text="vote", state=FOLLOWED),
        view(7, text="finale"),
        view(8, labels=[{"val": "spoiler"}]),
        view(9, BOB, labels=[{"val": "porn"}], state=FOLLOWED),
    )
    expected = {uri(3): None, uri(6, BOB): None, uri(8): "spoiler", uri(9, BOB): None}
    assert served(run(posts, viewer=CHOICES)) == expected


@pytest.mark.parametrize(
    ("adult", "porn", "expected"),
    [([], "ignore", "hide"), ({"enabled": False}, "ignore", "hide"), (ADULT, None, "hide"), (ADULT, "warn", "warn")],
)
def test_sensitive_media(tmp_path, adult, porn, expected):
    saved = preferences(adultContentPref=adult, contentLabelPref={"label": "porn", "visibility": porn} if porn else [])
    (record,) = json_lines(run_import(tmp_path, viewer=saved).stdout)
    assert record["user_features"].pop("sensitive_media") == expected
    assert list(record["user_features"]) == (["label_choices"] if adult == ADULT else [])


def test_a_bad_word_costs_only_itself_and_an_empty_list_is_no_rule(tmp_path):
    words = [{"value": "tea", "expiresAt": "soon"}, {"value": "x" * 201}, {"value": " "}, {"value": "cake"}]
    result = run_import(tmp_path, viewer=preferences(mutedWordsPref={"items": words}, hiddenPostsPref={"items": []}))
    assert json_lines(result.stdout) == [{"user_features": {"muted_keywords": ["cake"], "sensitive_media": "hide"}}]
    assert result.exit_code == 1
    assert "line 1, preference 1, muted word 1: expiresAt is neither" in result.stderr
    assert "not carried over: muted word 2: it has over 200 characters" in result.stderr
