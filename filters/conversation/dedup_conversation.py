"""Keeps one post of each thread. Best first, a post goes if it shares a thread id with one that was kept."""

import numpy as np

from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.findings import Findings
from feedsieve.filters.engine.roles import MaskFilter
from feedsieve.filters.facts.fields import THREAD_FIELDS
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.columns.idsets import repeats
from feedsieve.schemas.columns.rows import pick


class DedupConversation(MaskFilter):
    needs_selection = True

    def judge(self, context: Context, posts: Columns) -> Findings:
        threads = posts.ties(*THREAD_FIELDS)
        rows, ids = threads.among(pick(threads.ids, repeats(threads.ids)))
        ids_of: dict[int, list[int]] = {}
        for row, thread_id in zip(rows.tolist(), ids.tolist(), strict=True):
            ids_of.setdefault(row, []).append(thread_id)

        holder: dict[int, int] = {}
        winner_over = {}
        for row, thread_ids in sorted(ids_of.items()):
            if holder.keys().isdisjoint(thread_ids):
                holder |= dict.fromkeys(thread_ids, row)
            else:
                winner_over[row] = min([holder[one] for one in thread_ids if one in holder])
        if winner_over:
            losers, winners = np.array([list(winner_over), list(winner_over.values())])
            yield losers, "post {} won its conversation", pick(posts.tweet_id, winners)
