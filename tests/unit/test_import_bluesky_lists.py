"""Bluesky's lists, labels and threads, judged by what a viewer then sees of Bluesky's own posts."""

import asyncio
import json

import pytest

from feedsieve.sandbox import InMemoryPipeline
from tests.importing import by_id, run_import, saved_as, served
from tests.support import EXAMPLES, json_lines, settings_with
from tests.unit.test_import_bluesky import (
    ADULT,
    ANN,
    BOB,
    CY,
    FOLLOWED,
    LATER,
    ME,
    TIME,
    TIME_MS,
    feed,
    preferences,
    record,
    replying,
    uri,
    view,
)

LABELER, LIST = "did:plc:labeler", f"at://{CY}/app.bsky.graph.list/trolls"
POSTS = feed(view(1), view(2, BOB))
WITHOUT_BOB = {uri(1): None}


@pytest.fixture
def run(tmp_path):
    return lambda posts, *options, **more: run_import(tmp_path, "--user-id", ME, *options, posts=posts, **more)


def profile(did, **state):
    return {"did": did, "handle": "someone.example", "viewer": state, "labels": []}


def shared_list(purpose="modlist", **state):
    about = {"uri": LIST, "name": "Trolls", "purpose": f"app.bsky.graph.defs#{purpose}", "viewer": state}
    return {"list": about, "items": [{"uri": f"at://{CY}/app.bsky.graph.listitem/1", "subject": profile(BOB)}]}


def records(collection, *values, owner=ME):
    kind = f"app.bsky.{collection}"
    listed = [{"uri": f"at://{owner}/{kind}/{n}", "value": {"createdAt": TIME, **one}} for n, one in enumerate(values)]
    return {"records": listed}


def label(subject, value, **fields):
    return {"ver": 1, "src": LABELER, "uri": subject, "val": value, "cts": TIME, **fields}


@pytest.mark.parametrize(
    ("saved", "field"),
    [
        ({"blocks": [profile(BOB)]}, "blocked_user_ids"),
        ({"success": True, "headers": {}, "data": {"blocks": [profile(BOB)]}}, "blocked_user_ids"),
        ({"mutes": [profile(BOB, muted=True)]}, "muted_user_ids"),
        (records("graph.block", {"subject": BOB}), "blocked_user_ids"),
        (shared_list(blocked="at://listblock"), "blocked_user_ids"),
        (shared_list("curatelist", muted=True), "muted_user_ids"),
    ],
)
def test_a_list_hides_its_accounts(run, saved, field):
    result = run(POSTS, viewer=[saved])
    assert (result.exit_code, result.stderr, served(result)) == (0, "", WITHOUT_BOB)
    assert json_lines(result.stdout)[0]["user_features"] == {field: [BOB]}


@pytest.mark.parametrize(
    "saved", [{"subject": profile(ME), "follows": [profile(BOB)]}, records("graph.follow", {"subject": BOB})]
)
def test_follows_bring_posts_into_the_network(run, saved):
    posts = feed(*(view(n, did, labels=[{"val": "rumor"}]) for n, did in ((1, ANN), (2, BOB))))
    assert list(served(run(posts, viewer=[saved]))) == [uri(2, BOB)]


def test_a_mute_of_reposts_spares_the_accounts_own_posts(run):
    repost = {"post": view(3, CY), "reason": {"by": {"did": BOB}, "indexedAt": TIME}}
    result = run(feed(view(2, BOB), repost), viewer=[{"mutes": [profile(BOB, mutedOnlyReposts=True)]}])
    assert list(served(result)) == [uri(2, BOB)]


def test_a_handle_in_a_dids_place_is_named(run):
    result = run(POSTS, viewer=[{"blocks": [{"did": "ann.example"}, profile(BOB)]}])
    assert (result.exit_code, served(result)) == (1, WITHOUT_BOB)
    assert "account 1: expected an account's DID" in result.stderr


@pytest.mark.parametrize(
    ("option", "first", "last"),
    [
        ("--viewer", {"blocks": [profile(BOB)]}, {"blocks": []}),
        ("--viewer", records("graph.block", {"subject": BOB}), {"records": []}),
        ("--labels", shared_list(), shared_list()),
        ("--labels", {"labels": [label(BOB, "spam")]}, {"labels": [], "cursor": "c"}),
    ],
)
def test_one_page_of_several_says_so(tmp_path, option, first, last):
    pages = [option, saved_as(tmp_path, "1.json", first | {"cursor": "c"}), option, saved_as(tmp_path, "2.json", last)]
    one, both = run_import(tmp_path, *pages[:2]), run_import(tmp_path, *pages)
    assert (one.exit_code, one.stderr.count("1.json: this may be one page of several")) == (0, 1)
    assert (both.stdout, both.stderr) == (one.stdout, "")


@pytest.mark.parametrize(
    "members", [shared_list(), records("graph.listitem", {"list": LIST, "subject": BOB}, owner=CY)]
)
@pytest.mark.parametrize(
    "subscription", [records("graph.listblock", {"subject": LIST}), {"lists": [shared_list(muted=True)["list"]]}]
)
def test_a_shared_list_counts_only_for_its_subscribers(run, tmp_path, members, subscription):
    option = ["--labels", saved_as(tmp_path, "list.json", members)]
    printed = json_lines(run_import(tmp_path, *option).stdout)
    assert printed == [{"target": "author", "target_id": BOB, "label": f"list:{LIST}", "active": True}]
    subscriber = run(POSTS, *option, viewer=[subscription])
    assert (subscriber.stderr, served(subscriber), len(served(run(POSTS, *option)))) == ("", WITHOUT_BOB, 2)
    assert "give its getList to --labels" in run(POSTS, viewer=[subscription]).stderr


def test_nobody_adds_to_anothers_list(tmp_path):
    forged = records("graph.listitem", {"list": LIST, "subject": BOB}, owner=ANN)
    result = run_import(tmp_path, "--labels", saved_as(tmp_path, "items.json", forged))
    assert (result.stdout, "another person's list" in result.stderr) == ("", True)


def test_a_labelers_records_work_in_the_table(run, tmp_path):
    labels = [
        *(label(uri(1), "spam"), label(uri(2), "spam"), label(uri(2), "spam", neg=True, cts=LATER)),
        *(label(uri(3), "spam"), label(uri(3), "scam", neg=True, cts=LATER), label(uri(4), "spam", exp=LATER)),
        *(label(BOB, "spoiler"), label(uri(6), "badge"), label(f"at://{ANN}/app.bsky.actor.profile/self", "porn")),
    ]
    printed = run_import(tmp_path, "--labels", saved_as(tmp_path, "labels.json", {"labels": labels}))
    pipeline = InMemoryPipeline(settings_with())
    for one in json_lines(printed.stdout):
        pipeline.add_label(one)
    chosen = preferences(contentLabelPref={"label": "spoiler", "visibility": "hide", "labelerDid": LABELER})
    posts = feed(view(1), view(2), view(3), view(4), view(5, BOB), view(6))
    for viewer, expected in ((None, {uri(2), uri(4), uri(5, BOB), uri(6)}), (chosen, {uri(2), uri(4), uri(6)})):
        (request,) = json_lines(run(posts, viewer=viewer).stdout)
        assert {one["tweet_id"] for one in asyncio.run(pipeline.process(request)).feed["posts"]} == expected


FOUR = ("porn", "sexual", "nudity", "graphic-media")
MEDIA = feed(*(view(value, labels=[{"val": value}], state=FOLLOWED) for value in FOUR))


def seen_of(result, values=FOUR, **more):
    shown = served(result, **more)
    return " ".join("hide" if uri(one) not in shown else "warn" if shown[uri(one)] else "show" for one in values)


def choosing(**chosen):
    listed = [{"label": value.replace("_", "-"), "visibility": setting} for value, setting in chosen.items()]
    return preferences(adultContentPref=ADULT, contentLabelPref=listed)


@pytest.mark.parametrize(
    ("viewer", "expected"),
    [
        (choosing(), "hide warn show warn"),
        (choosing(porn="ignore", sexual="hide", nudity="warn", graphic_media="hide"), "show hide warn hide"),
        (choosing(porn="warn", nsfw="ignore", suggestive="ignore"), "warn show show warn"),
        (preferences(contentLabelPref={"label": "porn", "visibility": "ignore"}), "hide hide hide hide"),
        (None, "warn warn warn warn"),
    ],
)
def test_each_of_the_four_has_its_own_choice(run, viewer, expected):
    result = run(MEDIA, viewer=viewer)
    assert seen_of(result) == expected
    assert seen_of(result, restricted=True) == "hide hide hide hide"


def test_a_bad_choice_costs_only_itself(run):
    saved = preferences(adultContentPref=ADULT, contentLabelPref={"label": None, "visibility": "hide"})
    result = run(MEDIA, viewer=saved)
    assert (result.exit_code, seen_of(result)) == (1, "hide warn show warn")
    assert "preference 2: label: expected a label's name" in result.stderr


def test_a_policy_that_knows_only_nsfw_still_guards_them(run):
    older = settings_with(visibility={"policy": str(EXAMPLES / "policy.toml")})
    assert seen_of(run(MEDIA), FOUR[:3], settings=older, sensitive_media="hide") == "hide hide hide"
    assert seen_of(run(MEDIA, viewer=choosing()), settings=older) == "hide warn show warn"


def test_labelers_defaults_hold_where_the_person_chose_nothing(run):
    defined = {
        "bait": {"defaultSetting": "hide"},
        "spoiler": {},
        "chosen": {"defaultSetting": "hide"},
        "badge": {"blurs": "none", "severity": "inform"},
        "kink": {"defaultSetting": "ignore", "adultOnly": True},
    }

    def labeler(did, definitions):
        listed = [{"identifier": name, "blurs": "content", **one} for name, one in definitions.items()]
        return {"creator": {"did": did}, "policies": {"labelValueDefinitions": listed}}

    services = {"views": [labeler(LABELER, defined), labeler("did:plc:unheard", {"badge": {"defaultSetting": "hide"}})]}
    chosen = preferences(
        labelersPref={"labelers": [{"did": LABELER}]},
        contentLabelPref={"label": "chosen", "visibility": "ignore", "labelerDid": LABELER},
    )
    posts = feed(*(view(value, labels=[{"val": value}]) for value in defined))
    result = run(posts, viewer=[services, *chosen])
    assert (result.stderr, seen_of(result, defined)) == ("", "hide warn show show hide")
    assert f"give the getServices of {LABELER}" in run(posts, viewer=chosen).stderr


def test_replies_to_strangers_and_mutes_that_spare_friends(run):
    def reply(key, parent, grandparent=None):
        above = {"parent": {"author": parent}, "grandparentAuthor": grandparent}
        root = uri(f"root{key}", (grandparent or parent)["did"])
        return {"post": view(key, state=FOLLOWED, reply=replying(uri(f"p{key}", parent["did"]), root)), "reply": above}

    ann, friend, stranger = profile(ANN, **FOLLOWED), profile(BOB, **FOLLOWED), profile(CY)
    reposted = {"reason": {"by": ann, "indexedAt": TIME, "uri": uri("repost")}}
    posts = feed(
        *(reply(1, friend), reply(2, stranger), reply(3, ann, stranger), reply(4, ann), reply(5, profile(ME))),
        {"post": view(6, CY, text="vote"), "reason": {"by": ann, "indexedAt": TIME}},
        view(7, text="vote", state=FOLLOWED),
        reply(8, stranger) | reposted,
    )
    word = {"value": "vote", "targets": ["content"], "actorTarget": "exclude-following"}
    result = run(posts, viewer=preferences(feedViewPref={"feed": "home"}, mutedWordsPref={"items": [word]}))
    assert set(served(result)) == {uri(1), uri(4), uri(5), uri(7), uri("repost")}
    assert by_id(result)[uri(3)]["ancestor_user_ids"] == [ANN, CY]


def test_a_thread_as_deep_as_bluesky_gives_it(run):
    def node(number, did=ANN, parent=None):
        reply = {"reply": replying(parent or uri(number - 1), uri(0))} if number else {}
        return {"post": view(number, did, **reply)}

    anchor = node(0)
    for number in range(1, 81):
        anchor = node(number) | {"parent": anchor}
    anchor["replies"] = [node(81, BOB) | {"replies": [node(82, CY, uri(81, BOB))]}, {"uri": uri(99), "notFound": True}]
    result = run([{"thread": anchor}])
    assert (result.exit_code, list(by_id(result))) == (0, [*map(uri, range(81)), uri(81, BOB), uri(82, CY)])
    assert by_id(result)[uri(82, CY)]["ancestor_user_ids"] == [BOB, ANN]


def test_a_thread_minds_a_blocked_parent_and_names_a_missing_post(run):
    parent = {"uri": uri(1, CY), "blocked": True, "author": profile(CY, blocking="at://block")}
    thread = {"post": view(2, reply=replying(uri(1, CY), uri(1, CY))), "parent": parent}
    assert served(run([{"thread": thread}])) == {}
    assert "the thread's post is not found" in run([{"thread": {"uri": uri(1), "notFound": True}}]).stderr
    assert "limits.json_depth" in run([json.loads('{"feed": ' * 40 + "[]" + "}" * 40)]).stderr


def test_a_repositorys_posts(run):
    result = run([records("feed.post", record("tea"), record("cake"), owner=ANN)], "--mute", "tea")
    assert (served(result), by_id(result)[uri(1)]["created_at_ms"]) == ({uri(1): None}, TIME_MS)
