"""A profile's share of the viewers, its extra rules and its policy; and the digest of all that is in force."""

import logging

import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.config.notices import idle_settings
from feedsieve.config.policy import DEFAULT_POLICY
from feedsieve.config.shares import place_of_viewer
from feedsieve.sandbox import InMemoryPipeline
from feedsieve.schemas.catalog import our_schema
from tests.deciding import Line, with_rules
from tests.support import ids, pipeline_with, post, request, settings_with

VIEWERS = [*range(1, 301), *(f"did:plc:{number}" for number in range(100))]
ONE, TWO = ({"name": word, "words": [word]} for word in "12")


async def arms(**profiles):
    pipeline = pipeline_with(profiles=profiles)
    return {one: (await pipeline.process(request(1, user_id=one))).feed["profile"] for one in VIEWERS}


def within(found, name):
    return {viewer for viewer, profile in found.items() if profile == name}


async def test_a_share_takes_its_viewers_and_raising_it_moves_nobody_out():
    before = await arms(a={"share": 0.1}, b={"share": 0.25, "share_from": 0.5})
    after = await arms(b={"share": 0.25, "share_from": 0.5}, a={"share": 0.5})
    assert (25 < len(within(before, "a")) < 55, 75 < len(within(before, "b")) < 125) == (True, True)
    assert within(before, "a") < within(after, "a")
    assert within(before, "b") == within(after, "b")
    assert set((await arms(a={"share": 1})).values()) == {"a"}


def test_a_viewers_place_never_changes():
    assert [place_of_viewer(one, "share") for one in (9, "did:plc:me")] == [398324037, 340186183]


def test_a_named_profile_beats_the_arm():
    pipeline = pipeline_with(profiles={"arm": {"share": 1, "selection": {"feed_size": 1}}, "named": {}})
    assert [ids(pipeline.run(request(1, 2, profile=name)).feed) for name in (None, "", "named")] == [[1], [1], [1, 2]]


@pytest.mark.parametrize(
    ("profiles", "error"),
    [
        (
            {"a": {"share": 0.1}, "b": {"share": 0.1}},
            "profiles.b.share: .*overlaps that of profiles.a, which ends at 0.1;",
        ),
        ({"a": {"share": 0.1, "share_from": 0.4}, "b": {"share": 0.5}}, "profiles.a.share: .*overlaps"),
        ({"a": {"share": 0.6, "share_from": 0.5}}, "profiles.a.share: .*more than 1"),
        ({"a": {"share": 5}}, "profiles.a.share: .*less than or equal to 1"),
        ({"a": {"share": True}}, "share: expected a number"),
        ({"a": {"shares": 0.1}}, "did you mean 'share'"),
        (
            {"a": {"visibility": {"service_url": "http://127.0.0.1"}}},
            "profiles.a.visibility: unknown key 'service_url'",
        ),
        ({"a": {"visibility": {"policy": "absent.toml"}}}, "cannot read absent.toml"),
        ({"a": {"filters": {"feed_rules": {"extra_rules": [{"name": "x"}]}}}}, "extra_rules.0: it has no condition"),
    ],
)
def test_a_bad_profile_is_refused_by_name(profiles, error):
    with pytest.raises(SettingsError, match=error):
        settings_with(profiles=profiles)


async def test_ranges_may_touch():
    ranges = {"a": (0.1, 0), "b": (0.2, 0.1), "c": (0.7, 0.3)}
    found = await arms(**{name: {"share": share, "share_from": start} for name, (share, start) in ranges.items()})
    assert set(found.values()) == set(ranges)


def test_extra_rules_add_to_the_list_and_rules_replace_it():
    profiles = {"more": {"filters": {"feed_rules": {"extra_rules": [TWO]}}}, "other": with_rules(TWO)}
    pipeline = pipeline_with(**with_rules(ONE), profiles=profiles)
    feeds = [ids(pipeline.run(request(1, 2, 3, profile=name)).feed) for name in (None, "more", "other")]
    assert feeds == [[2, 3], [3], [1, 3]]
    with pytest.raises(SettingsError, match="extra_rules: only a profile has these"):
        settings_with(filters={"feed_rules": {"extra_rules": [TWO]}})


def write_files(folder, nsfw="drop"):
    (folder / "kids.toml").write_text(f'unknown = "drop"\n[labels]\nnsfw = "{nsfw}"\n')
    (file := folder / "feedsieve.toml").write_text(
        '[profiles.kids.visibility]\npolicy = "kids.toml"\n[profiles.other]\n'
    )
    return file


def test_a_profiles_policy_is_beside_the_settings_and_holds_for_it_alone(tmp_path):
    settings = load_settings(write_files(tmp_path), environ={})
    pipeline, labelled = InMemoryPipeline(settings), post(1, labels=["nsfw"], in_network=True)
    assert [ids(pipeline.run(request(labelled, profile=name)).feed) for name in ("kids", "other", None)] == [
        [],
        [1],
        [1],
    ]


def test_variables_set_a_profiles_share_and_policy(tmp_path):
    environ = {"FEEDSIEVE_PROFILES_KIDS_SHARE": "0.5", "FEEDSIEVE_PROFILES_KIDS_VISIBILITY_POLICY": str(DEFAULT_POLICY)}
    settings = load_settings(write_files(tmp_path), environ=environ)
    assert (settings.rules["kids"].share, settings.rules["kids"].policy) == (0.5, settings.policy)


def test_the_digest_follows_what_is_in_force_and_nothing_else(tmp_path):
    own = {name: {"path": f"my:{name}", "options": {"limit": 1}} for name in "ab"}
    different = [
        {},
        {"selection": {"feed_size": 3}},
        {"filters": {"age": {"max_age_hours": 1}}},
        with_rules(ONE),
        with_rules(ONE | {"shadow": True}),
        with_rules(ONE, TWO),
        with_rules(TWO, ONE),
        {"profiles": {"a": {}}},
        {"profiles": {"a": {"share": 0.1}}},
        {"filters": own},
        {"filters": dict(reversed(own.items()))},
        {"filters": own | {"a": own["a"] | {"options": {"limit": 2}}}},
    ]
    digests = [settings_with(**one).digest for one in different]
    digests += [load_settings(write_files(tmp_path, action), environ={}).digest for action in ("drop", "warn")]
    assert len(set(digests)) == len(digests)
    alike = [{"web": {"port": 1}}, {"selection": {"top_k": 50}}, {"visibility": {"policy": str(DEFAULT_POLICY)}}]
    assert {settings_with(**one).digest for one in alike} == {digests[0]}


@pytest.mark.parametrize(("feeds_version", "version"), [(0, 1), (2, 2), (3, 3)])
async def test_a_feed_names_both_and_that_raises_no_version(feeds_version, version):
    line = Line(profiles={"arm": {"share": 1}}, kafka={"feeds_version": feeds_version})
    scoring, _ = await line.through(["pre-scoring"], line.message(request(1)))
    outcome = await line.run(request(1))
    assert scoring.value.startswith(our_schema("request", 1).header)
    assert outcome.value.startswith(our_schema("feed", version).header)
    assert (outcome.feed["profile"], outcome.feed["settings"]) == ("arm", line.settings.digest)
    assert line.codec.decode("feed", outcome.value).get("profile") == ("arm" if version == 3 else None)


@pytest.mark.parametrize(
    ("overrides", "notice"),
    [
        ({"profiles": {"a": {"share_from": 0.5}}}, "profiles.a.share_from: the profile takes no viewers"),
        (with_rules(ONE, enabled=False), "no rule runs"),
        (with_rules({"name": "ban", "author_ids": [7, "a b", "cho "]}), "the id 'cho ' starts or ends with a space"),
        ({"decisions": {"enabled": True, "sample_rate": 0}}, "nothing is recorded"),
    ],
)
def test_what_cannot_take_effect_gets_a_notice(overrides, notice, caplog):
    with caplog.at_level(logging.WARNING):
        pipeline_with(**overrides)
    assert notice in caplog.text


def test_an_arm_that_loses_a_live_rule_gets_a_notice():
    def notices(rule, **profile):
        return idle_settings(settings_with(**with_rules(rule), profiles={"a": profile}))

    (notice,) = notices(ONE, share=0.1, **with_rules(TWO))
    assert notice.startswith("profiles.a.filters.feed_rules.rules: ")
    assert notice.endswith("is without '1'; to add to that list, use extra_rules")
    assert notices(ONE, share=0.1, filters={"feed_rules": {"extra_rules": [TWO]}}) == []
    assert notices(ONE | {"shadow": True}, share=0.1, **with_rules(TWO)) == []
    assert notices(ONE, **with_rules(TWO)) == []


def test_a_profiles_policy_that_forgets_a_dropped_label_gets_a_notice(tmp_path):
    def notices(unknown):
        (file := tmp_path / "kids.toml").write_text(f'unknown = "{unknown}"\n[labels]\nspam = "allow"\n"h*" = "warn"')
        return idle_settings(settings_with(profiles={"kids": {"visibility": {"policy": str(file)}}}))

    (notice,) = notices("allow")
    assert notice.startswith("profiles.kids.visibility.policy: ")
    assert ": deleted, violence, self_harm, child_safety, policy_violation, author_suspended;" in notice
    assert notices("drop") == []
