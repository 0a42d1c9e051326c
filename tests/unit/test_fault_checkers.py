"""Both runs' checkers can fail on posts by id and on a late scorer."""

import pytest

from tests.faults import stored_posts, world
from tests.faults.checker import Checker
from tests.faults.cluster_checker import ClusterChecker
from tests.faults.posts_checker import HYDRATION
from tests.reference.pipeline import World, run_all

# These have numbers for ids, and their scores are usable. The first two offer the changes of generations 0 and 1.
ONLY_IDS, ONLY_IDS_TOO, MIXED, WHOLE, WITH_NO_SCORES = 66, 261, 2, 4, 5
DUE, NEXT = stored_posts.changes_in(0), stored_posts.changes_in(1)


@pytest.fixture(params=[Checker, ClusterChecker])
def new_checker(request):
    def new_checker(has_outside_scorer=False):
        checker = request.param(has_outside_scorer)
        checker.posts.begun_at[0] = 0
        return checker

    return new_checker


def serve(checker, number, applied=DUE, degraded=(), at=10, scores=float, lacking=(), **fields):
    """Hands in the feed of a worker whose posts table has just these changes, a second after its request."""
    checker.generations[number] = 0
    checker.sent_at.setdefault(number, at)
    request = checker.request(number)
    gone = {one.candidate["tweet_id"] for one in DUE + NEXT if (one in applied) == one.hides}
    gone |= {stored_posts.NEVER_WRITTEN["tweet_id"], *lacking}
    posts = [one | {"score": scores(one["score"])} for one in request["candidates"] if one["tweet_id"] not in gone]
    request |= {"candidates": posts, "user_features": world.features_of(request["user_id"], 0)}
    labels = world.LABELS | {("author", world.suspended_in(0)): {"author_suspended"}}
    page = run_all(request, World(world.SEEN, labels=labels, gated_authors=world.gated_authors(number))).posts
    checker.feeds[number].append(({"posts": page, "degraded": degraded, "attempt": 1, "call": "", **fields}, at + 1))
    return checker


def wrong(checker):
    return " ".join(problem for _, problem in checker.report().wrong)


@pytest.mark.parametrize("missed", DUE, ids=lambda change: change.what)
def test_a_change_that_is_due_must_show_unless_the_feed_blames_the_posts_table(new_checker, missed):
    others = [one for one in DUE if one != missed]
    for number in [MIXED] if missed.is_sent_whole else [MIXED, ONLY_IDS]:
        assert not wrong(serve(new_checker(), number))
        assert not wrong(serve(new_checker(), number, others, [HYDRATION]))
        for degraded in ([], ["scorer"]):
            problem = wrong(serve(new_checker(), number, others, degraded))
            assert (missed.what if missed.hides else "no allowed feed") in problem


def test_a_change_under_way_may_show_and_once_it_has_no_later_feed_may_go_back(new_checker):
    def two_feeds(begun_at, second_at):
        checker = new_checker()
        checker.posts.begun_at[1] = begun_at
        return wrong(serve(serve(checker, ONLY_IDS, DUE + NEXT), ONLY_IDS_TOO, at=second_at))

    assert not two_feeds(begun_at=9, second_at=10.5)
    assert "a deleted post" in two_feeds(begun_at=9, second_at=12)
    assert "not written yet" in two_feeds(begun_at=20, second_at=10.5)


def test_a_stored_post_may_be_missing_only_from_a_marked_feed(new_checker):
    lacking = [stored_posts.FINE["tweet_id"]]
    assert wrong(serve(new_checker(), ONLY_IDS, lacking=lacking))
    assert not wrong(serve(new_checker(), ONLY_IDS, degraded=[HYDRATION], lacking=lacking))


def test_a_feed_must_say_who_ranked_it(new_checker):
    assert not wrong(serve(new_checker(True), WHOLE, scores=world.outside_score))
    assert not wrong(serve(new_checker(True), WHOLE, degraded=["scorer"]))
    assert wrong(serve(new_checker(True), WHOLE))
    assert wrong(serve(new_checker(True), WHOLE, degraded=["scorer"], scores=world.outside_score))


def test_late_scores_may_make_no_second_feed(new_checker):
    def after_the_baseline(marks=(), workers_changed_at=(), **fields):
        checker = serve(new_checker(True), WHOLE, degraded=["scorer", *marks])
        checker.workers_changed_at += workers_changed_at
        return wrong(serve(checker, WHOLE, at=20, scores=world.outside_score, **fields))

    for one_failure in ({}, {"marks": ["vf"]}, {"workers_changed_at": [15]}):
        assert "two different feeds" in after_the_baseline(**one_failure)
    assert not after_the_baseline(marks=["vf"], workers_changed_at=[15])
    assert not after_the_baseline(call="another try")


def test_a_request_with_no_usable_scores_is_lost_until_the_baseline_answers():
    checker = Checker(has_outside_scorer=True)
    checker.sent_at[WITH_NO_SCORES] = 10
    checker.letters[WITH_NO_SCORES].append({"kind": "bad_input", "original": b"scores"})
    assert checker.report().lost == [WITH_NO_SCORES]
    report = serve(checker, WITH_NO_SCORES, degraded=["scorer"]).report()
    assert (report.lost, report.wrong) == ([], [])
