"""Says what a viewer may see of the posts that change.

A feed must show a change once it is overdue, or once a feed that arrived before its request was sent has shown it,
unless the feed says that the posts table failed it. It must not show a change that had not been begun.
"""

import math

from tests.faults import stored_posts

HYDRATION = "core_data_hydration"


class PostsChecker:
    def __init__(self):
        self.begun_at = {}  # the writing of each generation
        self._applied_at = {}

    def learn_from(self, number, generation, spell, served, degraded, arrived_at):
        """Only a page with room for every post, and with no filter at fault, proves that a change was applied."""
        if stored_posts.has_only_ids(number) and degraded <= {"scorer"}:
            for change in stored_posts.changes_offered(number, generation):
                key = spell, change.candidate["tweet_id"]
                if self._is_begun(change, arrived_at) and (key[1] in served) != change.hides:
                    self._applied_at[key] = min(arrived_at, self._applied_at.get(key, math.inf))

    def judge(self, number, generation, spell, served, degraded, sent_at, arrived_at):
        """Gives what the feed must not hold, and the ids that it lacks with good reason."""
        unknown = stored_posts.NEVER_WRITTEN["tweet_id"]
        forbidden, may_lack = {unknown: "a post that was never written"}, {unknown}
        for change in stored_posts.changes_offered(number, generation):
            tweet_id = change.candidate["tweet_id"]
            is_due = change.generation <= generation or self._applied_at.get((spell, tweet_id), math.inf) < sent_at
            may_be_old, may_be_new = not is_due or HYDRATION in degraded, self._is_begun(change, arrived_at)
            may_show, may_hide = (may_be_old, may_be_new) if change.hides else (may_be_new, may_be_old)
            if not may_show:
                forbidden[tweet_id] = change.what
            if may_hide:
                may_lack.add(tweet_id)
        if HYDRATION in degraded:
            may_lack |= stored_posts.bare_ids(number, generation)
        return [f"{forbidden[one]} ({one})" for one in served if one in forbidden], may_lack - set(served)

    def _is_begun(self, change, time):
        return self.begun_at.get(change.generation, math.inf) < time
