"""The invariant: every request ends as its right feed, as a degraded feed that follows on_error, or as a dead letter.

"Right" is what the reference implementation says. Every copy of a feed is checked, repeats too. A label or a block
that was written over tables.max_lag_seconds before a request must show in its feed, unless the feed is marked.
Apart from the reference, no feed may hold or show a hidden post, and posts_checker.py judges the posts that change.
One message never gets a feed from the scorer and another from the baseline.
"""

import itertools
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from feedsieve.schemas.model.records import DEGRADING_KINDS
from tests.faults import stored_posts, world
from tests.faults.posts_checker import PostsChecker
from tests.hidden_posts import exposed
from tests.reference import policy
from tests.reference.pipeline import World, run_all, shown

NEED_FEATURES = {"ineligible_subscription", "muted_keyword", "author_socialgraph", "vf"}
# Marks that a feed can have while Redis is well.
NOT_OF_REDIS = {"scorer", "explodes", "author_gate"}
# The ways in which a lookup of labels can fail: wholly, for one level, or for the odd ids of either.
LABEL_FAILURES = [
    lambda tweet_id, level, home=home, other=other: (home if level == policy.HOME else other)(tweet_id)
    for home, other in itertools.product([lambda _: False, lambda _: True, lambda one: one % 2 == 0], repeat=2)
]


@dataclass
class Report:
    endings: Counter = field(default_factory=Counter)
    lost: list = field(default_factory=list)
    wrong: list = field(default_factory=list)

    def __str__(self):
        endings = ", ".join(f"{count:,} {name}" for name, count in sorted(self.endings.items()))
        return f"{len(self.lost)} lost, {len(self.wrong)} wrong ({endings})"


class Checker:
    def __init__(self, has_outside_scorer=False, has_visibility_service=False):
        self.sent_at, self.generations, self.poisons = {}, {}, {}
        self.feeds, self.letters = defaultdict(list), defaultdict(list)
        # [from, until] while an emptied Redis has not been sent the impressions again.
        self.seen_is_lost = []
        self.kafka_refused = False
        self.posts = PostsChecker()
        self.workers_changed_at = []
        self._has_outside_scorer, self._has_visibility_service = has_outside_scorer, has_visibility_service

    def unfinished(self):
        return [number for number in self.sent_at if not self.has_ended(number) or self._awaits_the_baseline(number)]

    def has_ended(self, number):
        return number in self.feeds or bool(self._final_letters(number))

    def report(self):
        report = Report(lost=self.unfinished())
        for number in filter(self.is_by_id, self.feeds):
            for feed, arrived_at in self.feeds[number]:
                self.posts.learn_from(*self._about(number, feed), arrived_at)
        for number in self.sent_at.keys() - set(report.lost):
            problems = [self._problem_with_feed(number, *arrival) for arrival in self.feeds.get(number, ())]
            problems += [self._problem_with_letter(number, letter) for letter in self._final_letters(number)]
            if self._has_two_rankings(number):
                if self._may_have_lost_its_claim(number):
                    report.endings["second feeds after Redis and a worker both failed"] += 1
                else:
                    problems.append("two different feeds: one by the scorer, and one by the baseline")
            report.wrong += [(number, problem) for problem in problems if problem][:1]
            feeds = [feed for feed, _ in self.feeds.get(number, ())]
            report.endings["dead letters" if not feeds else "degraded" if feeds[0]["degraded"] else "right"] += 1
            report.endings["repeats"] += max(len(feeds) - 1, 0)
            report.endings["by id"] += self.is_by_id(number)
            if feeds and "scorer" in feeds[0]["degraded"]:
                report.endings["by the baseline"] += 1
        return report

    def is_by_id(self, number):
        return stored_posts.is_by_id(number)

    def spelling(self, number):
        return world.as_number

    def scorer_fault(self, number):
        return world.scorer_fault(number) if self._has_outside_scorer else None

    def _about(self, number, feed):
        return number, self.generations[number], self.spelling(number), numbers_of(feed["posts"]), set(feed["degraded"])

    def _awaits_the_baseline(self, number):
        """Scores that cannot be used are a dead letter, and the request must still get a feed."""
        kinds = {letter["kind"] for letter in self._final_letters(number)}
        return kinds == {"bad_input"} and not world.is_unreadable(number) and number not in self.feeds

    def _has_two_rankings(self, number):
        """A feed from the topic has its call, which tells apart the tries of an HTTP request."""
        feeds = [feed for feed, _ in self.feeds.get(number, ()) if "call" in feed]
        rankings = {(feed["attempt"], feed["call"], "scorer" in feed["degraded"]) for feed in feeds}
        return len(rankings) > len({one[:2] for one in rankings})

    def _may_have_lost_its_claim(self, number):
        """That takes both Redis and the memory of the worker that made the claim."""
        sent_at, ended_at = self.sent_at[number], self.feeds[number][-1][1]
        is_marked = any(set(feed["degraded"]) - NOT_OF_REDIS for feed, _ in self.feeds[number])
        was_emptied = self._was_emptied(number, ended_at)
        return (is_marked or was_emptied) and any(sent_at < time < ended_at for time in self.workers_changed_at)

    def _was_emptied(self, number, until):
        return any(start < until and self.sent_at[number] < end for start, end in self.seen_is_lost)

    def _final_letters(self, number):
        return [letter for letter in self.letters.get(number, ()) if letter["kind"] not in DEGRADING_KINDS]

    def _must_fail(self, number):
        return world.is_unreadable(number) or self.scorer_fault(number) in ("none", "garbage")

    def _problem_with_letter(self, number, letter):
        if letter["kind"] == "crashed":
            return None if "kill" in self.poisons.get(number, "") and letter["original"] else "an innocent was blamed"
        is_deserved = self.kafka_refused if letter["kind"] == "refused" else self._must_fail(number)
        has_body = any(one["original"] for one in self._final_letters(number) if one["kind"] == letter["kind"])
        return None if is_deserved and has_body else f"an undeserved dead letter: {letter['error']}"

    def _problem_with_feed(self, number, feed, arrived_at):
        degraded = set(feed["degraded"])
        if world.is_unreadable(number):
            return "a feed for an unreadable request"
        request = self.request(number)
        if leaked := exposed(request["candidates"], numbers_of(feed["posts"])) & world.hidden_posts(request):
            return f"the feed holds or shows the hidden posts {sorted(leaked)}"
        if number in self.poisons and "explodes" not in degraded and feed["posts"]:
            return "a poison request went unnoticed"
        if "explodes" in degraded and self._lacks_a_letter(number):
            return "a filter raised, but left no dead letter"
        if self._must_fail(number) and "scorer" not in degraded:
            return "an unmarked feed, though the scorer gave no scores"
        lacking = set()
        if self.is_by_id(number):
            forbidden, lacking = self.posts.judge(*self._about(number, feed), self.sent_at[number], arrived_at)
            if forbidden:
                return f"the feed holds {' and '.join(forbidden)}, with {sorted(degraded)} degraded"
        for request, state in self._explanations(
            number, degraded, self._was_emptied(number, arrived_at), feed["posts"]
        ):
            candidates = [post for post in request["candidates"] if post["tweet_id"] not in lacking]
            if self._page(number, request | {"candidates": candidates}, state) == shown(feed["posts"]):
                return None
        return f"no allowed feed is {shown(feed['posts'])}, with {sorted(degraded)} degraded"

    def _lacks_a_letter(self, number):
        return not any(one["filter"] == "explodes" for one in self.letters[number])

    def request(self, number):
        """With every post whole."""
        request, generation = self._own_request(number), self.generations[number]
        return stored_posts.with_stored_posts(request, number, generation) if self.is_by_id(number) else request

    def request_to_send(self, number):
        request = self.request(number)
        return stored_posts.by_id(request, number, self.generations[number]) if self.is_by_id(number) else request

    def _own_request(self, number):
        return world.make(number, self.generations[number], self.poisons.get(number))

    def _page(self, number, request, state):
        return shown(run_all(request, state).posts)

    def _explanations(self, number, degraded, seen_may_be_lost, posts):
        """Each request and world that the list of degraded filters allows."""
        generation = self.generations[number]
        request = self.request(number)
        features_are_stored = "user_features" not in request
        if self._has_outside_scorer and "scorer" not in degraded:
            has_nan = self.scorer_fault(number) == "nan"
            request["candidates"] = [
                post | {"score": math.nan if has_nan and post["tweet_id"] % 3 else world.outside_score(post["score"])}
                for post in request["candidates"]
            ]

        seen = [world.SEEN] if "previously_seen_posts" not in degraded else [set()]
        gated = [post["author_id"] for post in request["candidates"] if "author_country" not in post]
        choices = itertools.product(
            seen + [set()] * seen_may_be_lost,
            [set(some) for size in range(3) for some in itertools.combinations(gated, size)]
            if "author_gate" in degraded
            else [set(gated)],
            self._label_states(generation, "vf" in degraded, request, posts),
        )
        viewers = [(generation, set(), {})]
        if features_are_stored and degraded >= NEED_FEATURES - {"vf"}:
            viewers.append((generation - 1, set(), {}))
        if features_are_stored and "ineligible_subscription" in degraded:
            viewers.append((generation, NEED_FEATURES, {}))
        if not features_are_stored and degraded >= {"feed_rules", "vf"}:
            # No request gives rules or choices. With the viewer's row unread, the strictest choices hold.
            names = {label for post in request["candidates"] for label in post.get("labels") or ()}
            strictest = dict.fromkeys(names.union(*world.LABELS.values()), "hide")
            viewers.append((generation, set(), {"restricted": True, "label_choices": strictest}))
        for (seen_ids, gated_authors, (labels, answers)), (as_of, failed, own) in itertools.product(choices, viewers):
            yield (
                request | {"user_features": world.features_of(request["user_id"], as_of) | own},
                World(seen_ids, labels=labels, labels_answer=answers, gated_authors=gated_authors, failed=failed),
            )

    def _label_states(self, generation, is_degraded, request, posts):
        if self._has_visibility_service:
            return [(world.LABELS, answers) for answers in (LABEL_FAILURES if is_degraded else [always])]
        labels = world.LABELS | {("author", world.suspended_in(generation)): {"author_suspended"}}
        if not is_degraded:
            return [(labels, always)]
        some = [dict(held) for size in range(5) for held in itertools.combinations(labels.items(), size)]
        return [(labels, always), (world.LABELS, always), ({}, never), *((held, while_rows_are_lost) for held in some)]


def numbers_of(posts):
    return [int(str(post["tweet_id"]).rpartition("/")[2]) for post in posts]


def always(tweet_id, level):
    return True


def never(tweet_id, level):
    return False


def while_rows_are_lost(tweet_id, level):
    """Posts out of network go. For the others, and the post that one of them quotes, the rows held still count."""
    return level == policy.HOME or tweet_id == 4
