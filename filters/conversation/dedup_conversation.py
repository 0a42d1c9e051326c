"""Keeps one post of each thread. Best first, a post goes if it shares a thread id with one that was kept."""

from collections import defaultdict

import numpy as np

from feedsieve.filters.engine.base import Filter
from feedsieve.filters.engine.verdict import Verdict
from feedsieve.filters.facts.related import THREAD_FIELDS
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.columns.idsets import among, first_rows


class DedupConversation(Filter):
    def apply(self, request: Request, batch: Batch) -> Verdict:
        rows, ids = batch.ties(*THREAD_FIELDS)
        shared = among(ids, ids[rows[first_rows(ids)] != rows])
        ids_of: defaultdict[int, list[int]] = defaultdict(list)
        for row, thread_id in zip(rows[shared].tolist(), ids[shared].tolist(), strict=True):
            ids_of[row].append(thread_id)

        holder: dict[int, int] = {}
        winner = np.arange(len(batch))
        for row, thread_ids in sorted(ids_of.items()):
            if better := [holder[one] for one in thread_ids if one in holder]:
                winner[row] = min(better)
            else:
                holder.update(dict.fromkeys(thread_ids, row))
        lost = winner != np.arange(len(batch))
        return Verdict(batch).remove(lost, "post {} won its conversation", batch.tweet_id[winner])
