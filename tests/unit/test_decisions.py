"""The record on `decisions`: every candidate's fate, with a stable cause and no one's words."""

import io
import random
from collections import Counter

import avro.io
import avro.schema
import pytest

from feedsieve.sandbox import InMemoryPipeline
from feedsieve.schemas import id_hash, schema_json
from feedsieve.schemas.model.records import pack_ids
from feedsieve.schemas.wire import decision_posts as writer
from feedsieve.schemas.wire.plans import plan_for
from feedsieve.streams.agents.main_line import MainLine
from feedsieve.streams.agents.trace_sender import TraceSender
from feedsieve.streams.kafka.interface import ForbiddenError
from feedsieve.streams.kafka.topics import topics_in_use
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import MAIN_LINE
from tests.deciding import Line, with_rules
from tests.support import HOUR, NOW, ids, post, request, settings_with, with_ids_renamed

ON = {"decisions": {"enabled": True}}
EITHER_HOPS = pytest.mark.parametrize("hops", ["topics", "memory"])
VIEWER = {
    "blocked_user_ids": [102],
    "muted_user_ids": [103],
    "blocked_by_user_ids": [104],
    "followed_user_ids": [111],
    "muted_keywords": ["secretword"],
    "rules": [{"name": "secretrule", "words": ["cricket"]}, {"name": "secretwarn", "words": ["end"], "action": "warn"}],
}
RULES = with_rules(
    {"name": "no giveaways", "words": ["giveaway"]},
    {"name": "trial", "words": ["crypto"], "shadow": True},
    {"name": "Spoilers", "words": ["finale"], "action": "warn"},
)
# Each post, with its entries as (fate, filter, cause).
POSTS = [
    (post(1), [("served", None, None)]),
    (post(2), [("removed", "author_socialgraph", "blocked")]),
    (post(3), [("removed", "author_socialgraph", "muted")]),
    (post(4), [("removed", "author_socialgraph", "blocked_by")]),
    (post(5, text="a secretword"), [("removed", "muted_keyword", "muted_word")]),
    (post(6, labels=["spam"]), [("removed", "vf", "label:spam")]),
    (post(7, visibility_reason={"kind": "legal", "action": "drop"}), [("removed", "vf", "upstream:legal")]),
    (post(8, text="a giveaway"), [("removed", "feed_rules", "rule:no giveaways")]),
    (post(9, text="cricket"), [("removed", "feed_rules", "viewer_rule")]),
    (post(10, created_at_ms=NOW - 99 * HOUR), [("removed", "age", "age")]),
    (post(11, labels=["nsfw"], text="finale"), [("served", "vf", "label:nsfw")]),
    (post(12, text="the finale"), [("served", "feed_rules", "rule:Spoilers")]),
    (post(13, text="the end"), [("served", "feed_rules", "viewer_rule")]),
    (post(14, text="crypto"), [("served", None, None), ("shadowed", "feed_rules", "rule:trial")]),
    (
        post(15, text="crypto", labels=["hate"]),
        [("shadowed", "feed_rules", "rule:trial"), ("removed", "vf", "label:hate")],
    ),
    (post(16, quoted_tweet_id=5), [("removed", "muted_keyword", "muted_word")]),
    (post(17, quoted_tweet_id=18), [("removed", "vf", "label:spam")]),
    (post(18, quoted_tweet_id=6), [("removed", "vf", "label:spam")]),
    (post(19), [("removed", "feed_size", "feed_size")]),
]


def entries_by_post(decision):
    found = {}
    for one in decision["posts"]:
        found.setdefault((one["tweet_id"], one["author_id"]), []).append((one["fate"], one["filter"], one["cause"]))
    return found


@EITHER_HOPS
@pytest.mark.parametrize("rename", [lambda number, _: number, lambda number, _: f"at://{number}"], ids=["7", "at://7"])
@pytest.mark.parametrize("version_3", [{}, {"has_more": False}])
async def test_every_cause(hops, rename, version_3):
    line = Line(**ON, **RULES, worker={"hops": hops})
    body = with_ids_renamed(request(*(one for one, _ in POSTS), user_features=VIEWER, limit=5, **version_3), rename)
    outcome = await line.run(body)
    decision = line.codec.decode("decision", outcome.decision)
    assert entries_by_post(decision) == {
        (rename(one["tweet_id"], True), rename(one["author_id"], False)): entries for one, entries in POSTS
    }
    placed = [(one["tweet_id"], one["place"]) for one in decision["posts"] if one["place"]]
    assert placed == list(zip(ids(outcome.feed), range(1, 6), strict=True))
    assert decision | {"posts": []} == {
        **{name: body[name] for name in ("request_id", "user_id")},
        "attempt": 1,
        "time_ms": NOW,
        "profile": None,
        "settings": line.settings.digest,
        "degraded": [],
        "posts": [],
    }
    assert b"secret" not in outcome.decision
    reader = avro.io.DatumReader(avro.schema.parse(schema_json("decision")))
    assert reader.read(avro.io.BinaryDecoder(io.BytesIO(outcome.decision[10:]))) == decision


@EITHER_HOPS
async def test_a_post_by_id_has_its_author_also_where_no_later_stage_fills_it_in(hops):
    selection = {"top_k": 2, "feed_size": 1, "refill_up_to": 0}
    line = Line(**ON, posts={"enabled": True}, selection=selection, worker={"hops": hops})
    for number in range(1, 6):
        line.store("posts", post(number, author_id=f"did:{number}"))
    decision = await line.decision(request(*({"tweet_id": n, "score": float(n)} for n in range(1, 7))))
    assert {key: entries[0][1] for key, entries in entries_by_post(decision).items()} == {
        (6, None): "core_data_hydration",
        (5, "did:5"): None,
        (4, "did:4"): "feed_size",
        **{(number, f"did:{number}"): "top_k" for number in (1, 2, 3)},
    }


@EITHER_HOPS
@pytest.mark.parametrize("seed", range(20))
async def test_it_agrees_with_the_feed_and_the_reasons_and_changes_neither(seed, hops):
    chance = random.Random(seed)
    posts = [chance.choice(POSTS)[0] | {"tweet_id": chance.randint(1, 90), "score": chance.random()} for _ in range(80)]
    body = request(*posts, user_features=VIEWER)
    others = RULES | {"selection": {"top_k": 6, "feed_size": 6}, "worker": {"hops": hops}}
    outcome = await (line := Line(**ON, **others)).run(body)
    entries = line.codec.decode("decision", outcome.decision)["posts"]
    result = await InMemoryPipeline(settings_with(**others)).process(body)
    assert outcome.feed == result.feed
    for fate, expected in (("removed", result.removed), ("shadowed", result.shadowed)):
        decided = Counter((one["tweet_id"], one["filter"]) for one in entries if one["fate"] == fate)
        assert decided == Counter((one["tweet_id"], one["filter"]) for one in expected)
    real = Counter((one["tweet_id"], one["author_id"]) for one in entries if one["fate"] != "shadowed")
    assert real == Counter((one["tweet_id"], one["author_id"]) for one in posts)


async def test_a_filter_in_shadow_stands_beside_the_real_fate():
    line = Line(**ON, filters={"muted_keyword": {"shadow": True}})
    decision = await line.decision(request(post(5, text="secretword"), user_features=VIEWER))
    assert entries_by_post(decision) == {
        (5, 105): [("served", None, None), ("shadowed", "muted_keyword", "muted_word")]
    }


async def test_a_stage_that_is_tried_again_notes_nothing_twice():
    line = Line(**ON, worker={"hops": "memory"})
    _, scored = await line.through(["pre-scoring", "scorer"], line.message(request(1, post(2, labels=["spam"]))))
    await line.through(["visibility"], scored)
    outcome, _ = await line.through(["visibility", "conversation"], scored)
    assert [one["fate"] for one in line.codec.decode("decision", outcome.decision)["posts"]] == ["served", "removed"]


async def test_rules_in_shadow_cannot_make_a_request_too_large():
    rules = with_rules(*({"name": f"all {number}", "words": ["post"], "shadow": True} for number in range(5)))
    decision = await Line(**ON, **rules, limits={"candidates": 10}).decision(request(*range(1, 11)))
    assert Counter(one["cause"] for one in decision["posts"]) == {None: 10, "rule:all 0": 10, "rule:all 1": 10}


async def test_a_sample_is_of_viewers_and_raising_it_keeps_them():
    async def sampled(rate):
        line = Line(decisions={"enabled": True, "sample_rate": rate})
        return {viewer for viewer in range(1, 201) if await line.decision(request(1, user_id=viewer))}

    few, more = await sampled(0.2), await sampled(0.6)
    assert few == await sampled(0.2) < more
    assert (25 < len(few) < 55, 100 < len(more) < 140, await sampled(0)) == (True, True, set())


async def test_it_is_off_by_default_and_then_needs_no_topic():
    assert await Line().decision(request(1)) is None
    assert set(topics_in_use(settings_with(**ON))) - set(topics_in_use(settings_with())) == {"decisions"}


async def test_a_refused_decision_is_counted_and_its_feed_stands(session, caplog):
    async def send(topic, *_):
        sent.append(topic)
        if topic == "decisions":
            raise ForbiddenError("no ACL")

    line, sent = Line(**ON), []
    metrics = Metrics(line.settings, list(line.stages.about), Counter())
    main_line = MainLine(line.stages, session, TraceSender(session, metrics), metrics, None, send, None)
    assert ids((await main_line.run(MAIN_LINE, line.message(request(1)))).feed) == [1]
    assert (sent, metrics.registry.get_sample_value("feedsieve_decisions_lost_total")) == (["feeds", "decisions"], 1)
    assert "a decision is lost: no ACL" in caplog.text


def test_the_compiled_writer_equals_its_twin(monkeypatch):
    shared = {"fate": "removed", "filter": "age", "cause": "é" * 200, "place": None}
    numbers = [1, -5, 2**63 - 1, id_hash("a"), 0, -(2**63), id_hash("b"), 7]
    given = [], [(pack_ids(numbers), shared), (b"", shared)], {id_hash("a"): "a", id_hash("b"): "b"}
    head = {
        "request_id": "r",
        "attempt": 1,
        "user_id": 1,
        "time_ms": 1,
        "profile": None,
        "settings": "",
        "degraded": [],
    }
    plan = plan_for("decision", 3)
    written = plan.write(head | {"posts": writer.decision_posts(*given)})
    monkeypatch.setattr(writer, "COMPILED", False)
    assert plan.scan(written, 0, 0, 99)[0]["posts"] == writer.decision_posts(*given)
    assert [one["author_id"] for one in writer.decision_posts(*given)] == [None, -(2**63), "b", 7]
