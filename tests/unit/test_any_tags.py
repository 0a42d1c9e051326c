"""A rule's any_tags, and stars in tags."""

import logging

import pytest
from hypothesis import given
from hypothesis import strategies as st

from feedsieve.config.notices import KNOWN_TAGS
from feedsieve.filters.facts import tags
from feedsieve.schemas import BadInputError
from feedsieve.schemas.columns.tag_index import tags_like
from feedsieve.schemas.model.tag_patterns import TagPatterns
from tests.deciding import with_rules
from tests.reference.rules import fits
from tests.support import ids, pipeline_with, post, request

SERVERS = [f"server:{star}s{number}.example" for number in range(5000) for star in ("", "*.")]
POSTS = [post(n, tags=[f"server:{name}.example"]) for n, name in enumerate(("s7", "a.S4999", "as7", "s5000"), 1)]


@given(st.lists(st.text("ab*", max_size=5), max_size=8), st.sets(st.text("ab*", max_size=6), max_size=12))
def test_patterns_fit_what_they_say(wanted, held):
    held = sorted(held)
    assert TagPatterns(wanted).places_in(held) == [
        at for at, tag in enumerate(held) if any(fits(tag, w) for w in wanted)
    ]
    for one in wanted:
        assert list(tags_like(one, held)) == [at for at, tag in enumerate(held) if fits(tag, one)]


def test_ten_thousand_in_an_operators_rule():
    result = pipeline_with(**with_rules({"name": "servers", "any_tags": SERVERS})).run(request(*POSTS))
    assert ids(result.feed) == [3, 4]
    assert result.removed[1]["reason"] == 'the rule "servers" hit: it is tagged server:a.s4999.example'


@pytest.mark.parametrize("action", ["drop", "warn"])
def test_viewers_with_long_lists_that_nearly_agree_each_get_their_own(action):
    def hit(any_tags, stored):
        features = {"rules": [{"name": "servers", "any_tags": any_tags, "action": action}]}
        pipeline.put_viewer(9, features if stored else {})
        feed = pipeline.run(request(*POSTS, user_features={} if stored else features)).feed
        return {1, 2, 3, 4} - {one["tweet_id"] for one in feed["posts"] if not one["warning"]}

    pipeline = pipeline_with(viewers={"enabled": True})
    lists = [SERVERS, SERVERS[:-1], [*SERVERS[:-1], "server:*.s5000.example"], SERVERS]
    for stored in (False, True):
        assert [hit(one, stored) for one in lists] == [{1, 2}, {1}, {1}, {1, 2}]


@pytest.mark.parametrize(
    ("any_tags", "error"), [([*SERVERS, "a"], "10,001 is over the limit"), ([*SERVERS[1:], " "], "blank")]
)
def test_a_bad_list_is_refused_each_time(any_tags, error):
    for _ in range(2):
        with pytest.raises(BadInputError, match=error):
            pipeline_with().run(request(1, user_features={"rules": [{"name": "x", "any_tags": any_tags}]}))


@pytest.mark.parametrize(
    ("tag", "notice"),
    [
        ("server:*.*.example", "several stars"),
        ("is:replay", "did you mean 'is:reply'"),
        ("Has:Video", "has:video"),
        *((tag, "") for tag in ("is:*", "is:reply*", "Is:By_Stranger", "has:poll", "server:*.example", "[a")),
    ],
)
def test_an_odd_tag_in_an_operators_rule_gets_a_notice(tag, notice, caplog):
    with caplog.at_level(logging.WARNING):
        pipeline_with(**with_rules({"name": "x", "unless_tags": [tag]}))
    assert notice in caplog.text if notice else not caplog.text


def test_the_notices_know_every_tag_that_follows_from_a_posts_fields():
    assert set(KNOWN_TAGS) - {"has:poll"} == set(tags._DERIVED)


def test_starts_that_lie_within_one_another_are_not_all_tried_on_a_short_tag():
    tried = []

    class Tag(str):
        def startswith(self, start):
            tried.append(start)
            return super().startswith(start)

    patterns = TagPatterns("a" * length + "*x" for length in range(1, 1000))
    assert patterns.places_in([Tag("aab"), Tag("aabx"), Tag("bx")]) == [1]
    assert len(tried) < 20
