"""Keeps one post of each thread. Best first, a post goes if it shares a thread id with one that was kept."""

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.filters.facts.fields import THREAD_FIELDS
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import first_holders
from feedsieve.schemas.model.records import ZERO


class DedupConversation(MaskFilter):
    needs_selection = True

    def judge(self, context: Context, posts: Columns) -> Findings:
        rows, ids, _ = posts.ties(*THREAD_FIELDS)
        winners = first_holders(rows, ids, len(posts))
        yield winners >= ZERO, "post {} won its conversation", posts.tweet_id[winners]
