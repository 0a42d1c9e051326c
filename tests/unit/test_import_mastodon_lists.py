"""Mastodon's exports, lists and archives, judged by what a viewer then sees of Mastodon's own statuses."""

import hashlib
import json

import pytest

from feedsieve.config import load_settings
from tests.importing import by_id, run_import, saved_as, served
from tests.support import json_lines
from tests.unit.test_import_mastodon import ANN, BOB, LATER, TIME, matching, status

CY = {"id": "3", "acct": "Cy@bücher.example", "url": "https://bücher.example/@Cy"}
DI = {"id": "4", "acct": "di@sub.far.example", "url": "https://sub.far.example/@di"}
POSTS = [
    status(11),
    status(12, account=BOB),
    status(13, "", reblog=status(3, account=BOB)),
    status(14, quote=status(4, account=BOB)),
    status(15, mentions=[BOB], in_reply_to_id="5", in_reply_to_account_id="2"),
    status(16, account=CY),
    status(17, account=DI),
]
BLOCKS = "bob@far.example\ncy@xn--bcher-kva.example\n"
MUTES = "Account address,Hide notifications\nbob@far.example,true\ncy@xn--bcher-kva.example,false\n"
FOLLOWS = (
    "Account address,Show boosts,Notify on new posts,Languages\n"
    'ann@home.example,false,false,"en, de"\nbob@far.example,true,false,\n'
)
ADMINS = (
    "#domain,#severity,#reject_media,#reject_reports,#public_comment,#obfuscate\n"
    'far.example,suspend,true,true,"spam, and\nmore",false\nbücher.example,silence,false,false,,true\n'
    "home.example,noop,false,true,,false\n"
)


@pytest.fixture
def run(tmp_path):
    def with_file(name, content, posts=POSTS, role=""):
        path = role + saved_as(tmp_path, name, content)
        return run_import(tmp_path, "--viewer", path, *(["--user-id", "7"] if posts else []), posts=posts)

    return with_file


def ids(result, **more):
    return sorted(map(int, served(result, **more)))


@pytest.mark.parametrize(
    ("name", "content", "role"),
    [
        ("blocked_accounts.csv", BLOCKS, ""),
        ("export.csv", MUTES, ""),
        ("blocks.json", [BOB, CY], ""),
        ("page.json", [BOB | {"mute_expires_at": None}, CY | {"mute_expires_at": LATER}], ""),
        ("page.json", [BOB, CY], "mutes="),
    ],
)
def test_a_block_or_a_mute_holds_in_a_request_and_as_a_stored_record(run, tmp_path, name, content, role):
    result = run(name, content, role=role)
    assert (result.exit_code, result.stderr, ids(result)) == (0, "", [11, 17])
    (stored,) = json_lines(run(name, content, posts=None, role=role).stdout)
    assert ids(run_import(tmp_path, "--user-id", "7", posts=POSTS), **stored["user_features"]) == [11, 17]


@pytest.mark.parametrize(("host", "address"), [("home.example", "ann@home.example"), ("m.a.example", "Ann@a.example")])
def test_an_account_of_ones_own_server_is_found_by_its_address(run, host, address):
    posts = [status(1, account=ANN | {"url": f"https://{host}/@ann"}), status(2, account=BOB)]
    assert ids(run("blocked_accounts.csv", address, posts)) == [2]


def test_follows_with_their_boosts_and_languages(run):
    posts = [
        status(1, visibility="private", language="de"),
        status(2, language="fr"),
        status(3, "", reblog=status(13, account=CY)),
        status(4, "", BOB, reblog=status(14, language="fr")),
        status(5, account=BOB, visibility="private"),
        status(6, account=CY, visibility="private"),
    ]
    assert ids(run("following_accounts.csv", FOLLOWS, posts)) == [1, 4, 5]
    assert ids(run("following.json", [CY], posts)) == [2, 3, 4, 6]
    assert "not carried over: whom the viewer follows" in run("following_accounts.csv", FOLLOWS, None).stderr


@pytest.mark.parametrize("content", ["far.example\n", "#domain\nFar.example\n", ["far.example"]])
def test_a_persons_blocked_server_with_its_subdomains(run, content):
    result = run("blocked_domains", content, [*POSTS, status(18, account=DI | {"acct": "di@notfar.example"})])
    assert (result.stderr, ids(result)) == ("", [11, 15, 16, 18])


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace(",", "\t").replace("en\t de", "en, de").encode("utf-16"),
        lambda text: "sep=;\n" + text.replace(",", ";").replace("false", "FALSCH").replace("true", "WAHR"),
        lambda text: "My accounts\n\n" + text.upper().replace("\n", ",,\n") + ",,,\n",
        lambda text: "".join(f",{line}\n" for line in text.splitlines()),
        lambda text: text + text,
    ],
)
@pytest.mark.parametrize(("name", "text"), [("blocks.csv", BLOCKS), ("a.csv", MUTES), ("a.csv", FOLLOWS)])
def test_an_export_reads_the_same_after_a_spreadsheet(run, name, text, resave):
    result = run(name, resave(text))
    assert (result.exit_code, result.stdout) == (0, run(name, text).stdout)


def test_a_bad_row_costs_only_itself_and_no_blocks_are_no_bytes(run):
    result = run("blocked_accounts.csv", "bob@far.example\ncy\n")
    assert (result.exit_code, ids(result)) == (1, [11, 16, 17])
    assert "line 2: expected an address" in result.stderr
    empty = run("blocked_accounts.csv", "", None)
    assert (json_lines(empty.stdout), "it is empty" in empty.stderr) == ([{"user_features": {}}], True)


def test_a_language_that_is_no_code_hides_nothing(run):
    result = run("a.csv", FOLLOWS.replace("en, de", "English"), [status(1, language="en", visibility="private")])
    assert (result.exit_code, ids(result), "line 2: Languages: expected codes" in result.stderr) == (1, [1], True)


def test_more_blocks_than_a_rule_holds(run):
    many = "".join(f"user{number}@a.example\n" for number in range(10_000)) + BLOCKS
    assert ids(run("blocked_accounts.csv", many)) == [11, 17]


@pytest.mark.parametrize(("count", "says"), [(39, False), (40, True), (80, True), (81, False)])
def test_a_full_page_of_accounts_may_have_a_next(run, count, says):
    result = run("blocks.json", [BOB | {"id": str(number + 1)} for number in range(count)], None)
    assert ("may be one page of several" in result.stderr) == says


def with_server_blocks(tmp_path, content):
    result = run_import(tmp_path, "--server-blocks", saved_as(tmp_path, "blocks", content))
    return result, load_settings(saved_as(tmp_path, "settings.toml", result.stdout), environ={})


OTHERS = [{"domain": f"server{number}.example", "severity": "suspend"} for number in range(373)]
AS_JSON = [
    {"domain": "far.example", "severity": "suspend"},
    {"domain": "xn--bcher-kva.example", "severity": "silence"},
    {"domain": "home.example", "severity": "noop"},
]


@pytest.mark.parametrize(
    "content",
    [ADMINS, ADMINS.replace("#", ""), ADMINS.partition("\n")[2], [*OTHERS, *AS_JSON]],
    ids=["export", "no marks", "no header", "API"],
)
def test_an_administrators_blocks_by_severity(tmp_path, content):
    result, settings = with_server_blocks(tmp_path, content)
    posts = run_import(tmp_path, "--user-id", "7", posts=POSTS)
    assert (result.exit_code, result.stderr, ids(posts, settings=settings)) == (0, "", [11, 15])
    assert ids(posts, settings=settings, followed_user_ids=[2, 3]) == [11, 15, 16]


def test_what_cannot_become_a_rule_is_counted(tmp_path):
    blocks = [
        {"domain": "far.example", "severity": "suspend"},
        {"domain": "f**.example", "digest": hashlib.sha256(b"far.example").hexdigest(), "severity": "suspend"},
        {"domain": "ho**.example", "digest": "1", "severity": "suspend"},
        {"domain": "sub.far.example", "severity": "noop", "reject_media": True},
        {"domain": "a.example", "severity": "ban"},
    ]
    result, settings = with_server_blocks(tmp_path, blocks)
    assert ids(run_import(tmp_path, "--user-id", "7", posts=POSTS), settings=settings) == [11, 15, 16]
    for said in ("1 of the servers, such as ho**.example", "such as sub.far.example", "reject_media", "not 'ban'"):
        assert said in result.stderr


def test_notifications_bring_the_statuses_of_others(tmp_path):
    statuses = [
        status(1, account=BOB),
        status(2, **matching("notifications")),
        status(3, **matching("public")),
        status(4),
    ]
    kinds = list(zip(("mention", "mention", "status", "favourite", "follow"), [*statuses, None], strict=True))
    single = [{"id": "9", "type": kind, "created_at": TIME, "account": BOB, "status": one} for kind, one in kinds]
    groups = [{"type": kind, "status_id": one and one["id"]} for kind, one in kinds]
    for saved in (single, {"accounts": [BOB], "statuses": statuses, "notification_groups": groups}):
        result = run_import(tmp_path, "--user-id", "7", posts=[saved])
        assert (result.exit_code, ids(result), result.stderr.endswith("no post: 2\n")) == (0, [1, 3], True)


ACTOR, FAR, PUBLIC = (
    "https://home.example/ap/users/1",
    "https://far.example/users/bob",
    "https://www.w3.org/ns/activitystreams#Public",
)


def created(number, to=PUBLIC, **fields):
    note = {"id": f"{ACTOR}/statuses/{number}", "type": "Note", "url": f"https://home.example/@ann/{number}"}
    note |= {"published": TIME, "to": [to], "cc": [], "content": "<p>hello</p>", "contentMap": {"en": ""}, **fields}
    return {"id": f"{note['id']}/activity", "type": "Create", "actor": ACTOR, "published": TIME, "object": note}


def outbox(*activities):
    """Some versions of Mastodon write the field twice."""
    head = '{"@context": ["https://www.w3.org/ns/activitystreams"], "type": "OrderedCollection", "orderedItems": [],'
    return f'{head} "orderedItems": {json.dumps(activities)}}}'


def test_an_archives_outbox(tmp_path):
    mention = {"type": "Mention", "href": FAR, "name": "@bob@far.example"}
    boost = {"id": f"{ACTOR}/statuses/6/activity", "type": "Announce", "actor": ACTOR, "published": TIME}
    text = outbox(
        created(1, summary="Food", attachment=[{"type": "Document", "mediaType": "image/png", "name": "A dog"}]),
        created(2, inReplyTo=f"{FAR}/statuses/9", tag=[mention]),
        created(3, f"{ACTOR}/followers"),
        created(4, "https://far.example/users/cy"),
        created(5, type="Question", oneOf=[{"name": "Tea"}]),
        boost | {"to": [PUBLIC], "cc": [FAR], "object": f"{FAR}/statuses/8"},
    )

    def numbers(*options, **variables):
        path = saved_as(tmp_path, "outbox.json", text)
        result = run_import(tmp_path, path, "--user-id", "di@far.example", *options, **variables)
        assert result.exit_code == 0
        return result, {int(key[-1]): warning for key, warning in served(result).items()} if not variables else None

    result, shown = numbers()
    assert shown == {1: "content_warning", 2: None, 5: None}
    reply, boosted = by_id(result)[f"{ACTOR}/statuses/2"], by_id(result)[boost["id"]]
    assert (reply["author_id"], reply["in_reply_to_user_id"]) == ("ann@home.example", "bob@far.example")
    assert (boosted["retweeted_user_id"], "1 of 6 posts: boosts" in result.stderr) == ("bob@far.example", True)
    lists = ["--viewer", saved_as(tmp_path, "blocks.json", [BOB]), "--viewer", saved_as(tmp_path, "f.csv", FOLLOWS)]
    assert numbers(*lists, "--mute", "dog", "--mute", "tea")[1] == {3: None}
    assert len(by_id(numbers(FEEDSIEVE_LIMITS_MESSAGE_BYTES="1024")[0])) == 6


def test_a_cut_off_outbox_gives_what_it_has(tmp_path):
    path = saved_as(tmp_path, "outbox.json", outbox(created(1), created(2))[:-50])
    result = run_import(tmp_path, path, "--user-id", "7")
    assert (result.exit_code, len(by_id(result)), result.stderr.count("cut-off")) == (1, 1, 1)
