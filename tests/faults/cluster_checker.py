"""The checker, for small requests of which some have string ids, and some are pages of a scroll."""

import base64
import dataclasses
import itertools
import math
from typing import NamedTuple

from tests.faults import world
from tests.faults.checker import Checker, numbers_of, while_rows_are_lost
from tests.reference.pipeline import run_all
from tests.reference.policy import all_questions, stored_labels
from tests.reference.posts import authors_by_post, copies_by_post, thread_ids

SCROLL = "previously_served_posts"
KILL_SECONDS = 2


class Scroll(NamedTuple):
    first: int  # the number of its first request, whose candidates each page offers again
    pages: tuple = ()  # the feeds whose cursors led here
    unrecorded: tuple = ()  # the feeds since then, which gave their request's own place as their cursor

    def after(self, feed):
        if self.pages and feed["cursor"] == self.pages[-1]["cursor"]:
            return self._replace(unrecorded=(*self.unrecorded, feed))
        is_start = not any(base64.urlsafe_b64decode(feed["cursor"])[13:25])
        return Scroll(self.first, (feed | {"posts": []},) if is_start else (*self.pages, feed))


class ClusterChecker(Checker):
    def __init__(self, has_outside_scorer=False):
        super().__init__(has_outside_scorer)
        self.scrolls, self.unanswered, self.bad_answers = {}, set(), {}
        # Of calls by HTTP: those that we gave up on once, and which worker answered when.
        self.timed_out, self.answered_by, self.killed_at, self.unsent_letters = set(), {}, {}, set()

    def has_ended(self, number):
        return number not in self.unanswered and super().has_ended(number)

    def report(self):
        report = super().report()
        report.wrong += self.bad_answers.items()
        del report.endings["repeats"]  # an answer by HTTP is on the topic too
        report.endings["letters that a killed worker had not sent"] = len(self.unsent_letters)
        return report

    def _problem_with_letter(self, number, letter):
        is_due = letter["kind"] == "expired" and number in self.timed_out
        return None if is_due else super()._problem_with_letter(number, letter)

    def _lacks_a_letter(self, number):
        """The API answers first and publishes afterwards, so a kill in between takes the letter. These are counted."""
        if not super()._lacks_a_letter(number):
            return False
        pid, answered_at = self.answered_by.get(number, (None, 0))
        if self.killed_at.get(pid, math.inf) < answered_at + KILL_SECONDS:
            self.unsent_letters.add(number)
        return number not in self.unsent_letters

    def spelling(self, number):
        first = self.scrolls[number].first if number in self.scrolls else number
        return world.as_string if first % 7 < 2 else world.as_number

    def is_by_id(self, number):
        return super().is_by_id(number) and number not in self.scrolls

    def scorer_fault(self, number):
        return None

    def _own_request(self, number):
        """With numbers for ids, however it is sent."""
        first, pages, _ = self.scrolls.get(number, Scroll(number))
        request = world.make_small(first, self.generations[number], self.poisons.get(number))
        if number in self.scrolls:
            request |= {"request_id": str(number), "limit": 2, "cursor": pages[-1]["cursor"] if pages else ""}
            # No failure then drops only some safe posts, so a degraded try that we never saw reorders none.
            request["candidates"] = [one | {"in_network": True} for one in request["candidates"]]
        return request

    def _page(self, number, request, state):
        spell = self.spelling(number)
        return [(spell(tweet_id, True), warning) for tweet_id, warning in super()._page(number, request, state)]

    def _label_states(self, generation, is_degraded, request, posts):
        """A lost shard takes only some posts out of network with it. What stays must truly show no label."""
        states = super()._label_states(generation, is_degraded, request, posts)
        served = [post for post in request["candidates"] if post["tweet_id"] in numbers_of(posts)]
        authors, copies = authors_by_post(request["candidates"]), copies_by_post(request["candidates"])
        subjects = [one[:2] for post in served for one in all_questions(request, post, authors, copies)]
        spared = {tweet_id for tweet_id, author in subjects if not stored_labels(world.LABELS, tweet_id, author)}

        def answers(tweet_id, level):
            return while_rows_are_lost(tweet_id, level) or tweet_id in spared

        return states + [(held, answers) for held, usual in states if usual is while_rows_are_lost]

    def _explanations(self, number, degraded, seen_may_be_lost, posts):
        explanations = super()._explanations(number, degraded, seen_may_be_lost, posts)
        if number not in self.scrolls or not (pages := self.scrolls[number].pages):
            yield from explanations
            return
        # A scroll starts over only at a page that says so.
        starts = [0, *(n for n, page in enumerate(pages) if SCROLL in page["degraded"])]
        starts += [len(pages)] * (SCROLL in degraded)
        for (request, state), start in itertools.product(explanations, starts):
            state = dataclasses.replace(state, scrolled=self._threads(number, pages[start:]))
            yield request, state
            # The same cursor again gives the posts of its last answer first. That may not have reached us.
            healthy, in_health = next(super()._explanations(number, set(), False, posts))
            unseen = run_all(healthy, dataclasses.replace(in_health, scrolled=state.scrolled)).posts
            others = [feed["posts"] for feed, _ in self.feeds[number] if set(feed["degraded"]) != degraded]
            for answer in (unseen, *others, *(feed["posts"] for feed in self.scrolls[number].unrecorded)):
                yield with_first(request, numbers_of(answer)), state

    def _threads(self, number, pages):
        shown = {one for page in pages for one in numbers_of(page["posts"])}
        posts = [post for post in self.request(number)["candidates"] if post["tweet_id"] in shown]
        return {one for post in posts for one in thread_ids(post)}


def with_first(request, tweet_ids):
    scores = {tweet_id: 100.0 - place for place, tweet_id in enumerate(tweet_ids)}
    posts = [post | {"score": scores.get(post["tweet_id"], post["score"])} for post in request["candidates"]]
    return request | {"candidates": posts}
