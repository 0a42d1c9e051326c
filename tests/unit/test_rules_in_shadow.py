"""One rule in shadow: it is recorded, and changes nothing that a viewer gets."""

from collections import Counter

import pytest

from feedsieve.schemas.wire.plans import plan_for
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.page.views import rules_view
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import MAIN_LINE
from feedsieve.streams.pipeline.tracing import encoded_trace
from feedsieve.streams.why import explain
from tests.deciding import Line, with_rules
from tests.support import ids, pipeline_with, post, request

RULES = with_rules(
    {"name": "first", "words": ["a"]},
    {"name": "trial", "words": ["a", "b", "c"], "shadow": True},
    {"name": "other trial", "words": ["b"], "shadow": True},
    {"name": "last", "words": ["c"]},
    {"name": "Careful", "words": ["d"], "action": "warn", "shadow": True},
    {"name": "Spoilers", "words": ["e"], "action": "warn"},
)
BODY = request(*(post(number, text=text) for number, text in enumerate("abcde", 1)))


def test_each_notes_what_it_would_remove_in_its_place_and_the_live_ones_go_on():
    result = pipeline_with(**RULES).run(BODY)
    assert [(one["tweet_id"], one["warning"]) for one in result.feed["posts"]] == [
        (2, None),
        (4, None),
        (5, "Spoilers"),
    ]
    assert [(one["tweet_id"], one["reason"].partition(" hit")[0]) for one in result.shadowed] == [
        (2, 'the rule "trial"'),
        (2, 'the rule "other trial"'),
        (3, 'the rule "trial"'),
        (4, "a warning: Careful"),
    ]
    counts = [one for one in result.feed["funnel"] if one["filter"] == "feed_rules"]
    assert counts == [{"filter": "feed_rules", "received": 5, "kept": 3, "removed": 2, "shadowed": 1}]


async def test_why_and_the_metrics_tell_of_each():
    line, traces = Line(**RULES), []
    metrics, message = Metrics(line.settings, list(line.stages.about), Counter()), line.message(BODY)
    for name in MAIN_LINE:
        outcome, message = await line.through([name], message)
        metrics.observe(outcome.context, outcome.reports, outcome.feed)
        version, trace = encoded_trace(name, 1, outcome)
        traces.append(plan_for("trace", version).scan(trace, 0, 0, 99)[0])
    assert 'in shadow, would have removed it: the rule "other trial" hit' in explain("r", 2, traces)
    assert explain("r", 4, traces).endswith("feed_rules, in shadow, would have given it a warning: Careful.")
    hits = {"first": 1, "trial": 2, "other trial": 1, "last": 1, "Careful": 1, "Spoilers": 1}
    assert {one["name"]: one["hits"] for one in rules_view(metrics, line.settings)} == hits
    assert metrics.registry.get_sample_value("feedsieve_rule_hits_total", {"rule": "trial", "mode": "shadow"}) == 2


async def test_a_viewers_rule_is_in_no_metric():
    line = Line()
    body = request(1, user_features={"rules": [{"name": "rule:mine", "words": ["post"]}]})
    outcome, _ = await line.through(MAIN_LINE[:1], line.message(body))
    (metrics := Metrics(line.settings, list(line.stages.about), Counter())).observe(
        outcome.context, outcome.reports, None
    )
    assert (len(outcome.kept), metrics.rule_hits) == (0, {})


@pytest.mark.parametrize(("shadow", "expected"), [(True, ([1], False)), (False, ([], True))])
async def test_what_only_it_reads_is_not_missed_in_an_outage(shadow, expected):
    rule = {"name": "friends", "unless_tags": ["is:out_of_network"], "shadow": shadow}
    filters = with_rules(rule, on_error="drop")["filters"]
    filters |= {name: {"on_error": "keep"} for name in ("author_socialgraph", "vf")}
    line = Line(filters=filters, viewers={"enabled": True})

    async def refuse(*_):
        raise UnavailableError("Redis is away")

    line.tables.answer_together = refuse
    feed = (await line.run(request(1, user_features={"rules": []}))).feed
    assert (ids(feed), "feed_rules" in feed["degraded"]) == expected
